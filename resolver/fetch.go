package resolver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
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

// fetch runs a flight: it gets the answer from the shared cache or the
// upstream, stores it, and wakes the waiters.
func (s *snapshot) fetch(f *flight) {
	defer s.flights.complete(f)
	var ttl time.Duration
	if s.warmer != nil {
		defer func() { s.warmer.noteFlight(s, f, ttl) }()
	}
	ctx, key := s.deadlines.next(), f.route.cacheKey(f.question)
	unchecked := f.question.CD && s.validates(f.route)
	if s.Shared != nil && !unchecked {
		key.Name = slices.Clone(key.Name) // Shared may keep it, and the flight's buffer is reused
		if ttl = s.fetchShared(ctx, f, key); ttl > 0 {
			return
		}
	}

	f.result, ttl = askUpstream(ctx, f)
	f.result.source = f.trace.Upstream
	if !f.flushed.Load() && !unchecked {
		s.store(f, key, ttl)
	}
}

func askUpstream(ctx context.Context, f *flight) (res result, ttl time.Duration) {
	if ctx = f.withTrace(ctx); f.sender.IsValid() {
		ctx = loop.WithSender(ctx, f.sender)
	}
	reply, err := f.route.upstream.Exchange(ctx, f.query)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return failure(wire.ExtendedError{Code: wire.ErrorUnreachable, Text: err.Error()})
	case err != nil:
		return failure(wire.ExtendedError{Code: wire.ErrorNetwork, Text: err.Error()})
	}
	return processReply(f, reply, &f.trace)
}

// withTrace derives a context only once for each deadline, which many flights share.
func (f *flight) withTrace(deadline context.Context) context.Context {
	if f.deadline != deadline {
		f.deadline, f.traced = deadline, transport.WithTrace(deadline, &f.trace)
	}
	return f.traced
}

// store puts the result of f into the cache and the shared cache, as far as it belongs there.
func (s *snapshot) store(f *flight, key cache.Key, ttl time.Duration) {
	switch answer := f.result.answer; {
	case f.result.rejected:
		s.Cache.Put(key, wire.Answer{}, 0) // removes the old answer, which a failure alone would not
		s.Cache.Put(key, answer, ttl)
		if s.Shared != nil {
			s.Shared.Put(key, nil, 0)
		}
	case f.result.outcome == Failed:
		s.Cache.Put(key, answer, ttl)
		s.Cache.Hold(key, failureRecheckTimer)
	case f.prefetch && (ttl == 0 || f.trace.Provisional):
		// The cached answer is still valid, and better than this one. A TTL of 0
		// only says that the upstream's copy is about to expire too.
	case f.trace.Provisional:
		// It replaces a stale answer, which would otherwise be served in its place
		// whenever the reply is slow, and hide a portal's sign-in page.
		s.Cache.PutProvisional(key, answer, ttl)
	default:
		s.Cache.Put(key, answer, ttl)
		if s.Shared != nil && ttl > 0 {
			s.Shared.Put(key, f.question.AppendReply(nil, answer), ttl)
		}
	}
}

// fetchShared takes the result of f from the shared cache, and returns
// the time that it has left, or 0 without a usable one.
func (s *snapshot) fetchShared(ctx context.Context, f *flight, key cache.Key) time.Duration {
	reply, age, ok := s.Shared.Get(ctx, key)
	if !ok || age < 0 {
		return 0
	}
	// It was put under the same settings, so a relay has validated it and bounded its TTLs.
	res, ttl := processReply(f, reply, &transport.Trace{Validated: s.validates(f.route), FixedTTL: s.Validating})
	hit := cache.Hit{Answer: res.answer, Age: age, TTL: ttl}
	// A prefetch gains nothing from a copy as old as the one that it is to replace.
	if res.outcome == Failed || hit.Expired() || f.prefetch && (isDueForPrefetch(hit) || ttl-age <= refreshLead) {
		return 0
	}
	if !f.flushed.Load() {
		s.Cache.PutAged(key, hit.Answer, age, ttl)
	}
	f.result = cachedResult(hit)
	f.result.source = sourceShared
	return ttl - age
}
