package resolver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A SharedCache is a second level behind the cache, which several relays may use.
// What it returns is checked like an upstream's reply. It is used concurrently.
type SharedCache interface {
	// Get returns the reply that was put under key, which then belongs to the
	// caller, and the time since. A client waits for it, so it must give up soon.
	Get(ctx context.Context, key cache.Key) (reply []byte, age time.Duration, ok bool)
	// Put keeps a DNS reply for ttl, or with none removes the key's. It does
	// not wait, and may keep its arguments.
	Put(key cache.Key, reply []byte, ttl time.Duration)
}

// fly gets the answer, stores what is admitted, and releases the waiters.
func (s *snapshot) fly(f *flight) {
	defer s.flights.land(f)
	ctx, key := s.deadlines.next(), f.to.key(f.question)
	if s.Shared != nil {
		key.Name = slices.Clone(key.Name) // which may outlast the flight there
		if s.takeShared(ctx, f, key) {
			return
		}
	}

	var ttl time.Duration
	f.result, ttl = fetch(ctx, f)
	f.result.source = f.trace.Upstream
	if !f.flushed.Load() {
		s.store(f, key, ttl)
	}
}

func (s *snapshot) store(f *flight, key cache.Key, ttl time.Duration) {
	if f.result.final {
		s.Cache.Put(key, wire.Answer{}, 0) // removes what would stand in
	}
	// To a prefetch, TTL 0 says only that the upstream's copy is about to expire too.
	if ttl > 0 || !f.prefetch {
		s.Cache.Put(key, f.result.answer, ttl)
	}
	switch {
	case f.result.final && s.Shared != nil:
		s.Shared.Put(key, nil, 0)
	case f.result.outcome == Failed:
		s.Cache.Hold(key, staleHold)
	case s.Shared != nil && ttl > 0:
		s.Shared.Put(key, f.question.AppendReply(nil, f.result.answer), ttl)
	}
}

// takeShared reports whether the shared cache had an answer that will do.
func (s *snapshot) takeShared(ctx context.Context, f *flight, key cache.Key) bool {
	reply, age, ok := s.Shared.Get(ctx, key)
	if !ok || age < 0 {
		return false
	}
	res, ttl := admit(f, reply)
	hit := cache.Hit{Answer: res.answer, Age: age, TTL: ttl}
	// A prefetch finds the copy that it is to replace, unless another relay was first.
	if res.outcome == Failed || hit.Expired() || f.prefetch && isDueForPrefetch(hit) {
		return false
	}
	if !f.flushed.Load() {
		s.Cache.PutAged(key, hit.Answer, age, ttl)
	}
	f.result = cached(hit)
	f.result.source = sourceShared
	return true
}

func fetch(ctx context.Context, f *flight) (res result, ttl time.Duration) {
	reply, err := f.to.upstream.Exchange(transport.WithTrace(ctx, &f.trace), f.query)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return failure(wire.ExtendedError{Code: wire.ErrorUnreachable, Text: err.Error()})
	case err != nil:
		return failure(wire.ExtendedError{Code: wire.ErrorNetwork, Text: err.Error()})
	}
	return admit(f, reply)
}
