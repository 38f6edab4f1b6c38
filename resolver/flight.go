package resolver

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// ownWaiters may wait on any flight, so that a crowd on a stuck name fails no other.
	ownWaiters = 16
	// sharedWaiters is how many more may wait, over all flights.
	sharedWaiters = 4096
)

// A flight is one question on its way upstream, for every client that asks it meanwhile.
type flight struct {
	to       *route
	question wire.Question
	query    []byte
	key      flightKey
	trace    transport.Trace
	prefetch bool

	waiters int // under the lock of flights

	done   chan struct{}
	result result // set before done is closed
}

// A flightKey is equal for flights that would bring the same answer.
type flightKey struct {
	origin uint64
	query  string // which is made of the question alone
}

type flights struct {
	mu    sync.Mutex
	byKey map[flightKey]*flight
	crowd int // waiters beyond each flight's own
}

var (
	errNoUpstream = wire.ExtendedError{Code: wire.ErrorUnreachable, Text: "no upstream is configured"}
	errOverloaded = wire.ExtendedError{Text: "too many queries are waiting for an upstream"}
)

// board puts c on the flight for its question, which it opens if there is
// none. Where that cannot or need not be, c is done.
func (c *call) board(to *route) (res result, done bool) {
	if to.upstream == nil {
		return c.unanswered(errNoUpstream), true
	}
	q, key := c.flightKey(to)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if f := c.opts.flights.byKey[key]; f != nil {
		if !c.opts.flights.addWaiter(f) {
			return c.unanswered(errOverloaded), true
		}
		c.flight, c.leads = f, false
		return result{}, false
	}
	// A flight may have landed since the caller looked in the cache.
	if hit, ok := c.opts.Cache.Get(to.key(q)); ok && !hit.Expired() {
		return cached(hit), true
	}
	if len(c.opts.flights.byKey) >= c.opts.MaxInflight {
		return c.unanswered(errOverloaded), true
	}
	c.flight, c.leads = c.opts.flights.open(to, q, key), true
	return result{}, false
}

// refresh fetches the answer of hit anew, with no client waiting. Most calls
// end at the claim, so that the hits of a popular name take no lock. Half of
// the room for flights is left to clients that do wait.
func (c *call) refresh(to *route, hit cache.Hit) {
	if to.upstream == nil || hit.Answer.Rcode() == wire.ServFail || !c.opts.Cache.Claim(hit, failureTTL) {
		return
	}
	q, key := c.flightKey(to)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if c.opts.flights.byKey[key] == nil && len(c.opts.flights.byKey) < (c.opts.MaxInflight+1)/2 {
		f := c.opts.flights.open(to, q, key)
		f.prefetch = !hit.Expired()
		go c.opts.fly(f)
	}
}

func (c *call) flightKey(to *route) (wire.Question, flightKey) {
	q := c.query.Question()
	return q, flightKey{to.origin, string(q.AppendQuery(c.scratch[:0]))}
}

func (fs *flights) open(to *route, q wire.Question, key flightKey) *flight {
	f := &flight{to: to, question: q, query: []byte(key.query), key: key, done: make(chan struct{})}
	f.question.Name = f.query[wire.HeaderSize:][:len(q.Name)]
	fs.byKey[key] = f
	return f
}

func (fs *flights) addWaiter(f *flight) bool {
	if f.waiters >= ownWaiters {
		if fs.crowd >= sharedWaiters {
			return false
		}
		fs.crowd++
	}
	f.waiters++
	return true
}

// fly asks the upstream, stores what is admitted, and releases the waiters.
func (s *snapshot) fly(f *flight) {
	var ttl time.Duration
	f.result, ttl = s.fetch(f)
	f.result.source = f.trace.Upstream
	key := f.to.key(f.question)
	if f.result.final {
		s.Cache.Put(key, wire.Answer{}, 0) // removes what would stand in
	}
	// To a prefetch, TTL 0 says only that the upstream's copy is about to expire too.
	if ttl > 0 || !f.prefetch {
		s.Cache.Put(key, f.result.answer, ttl)
	}
	if f.result.outcome == Failed {
		s.Cache.Hold(key, staleHold)
	}

	s.flights.mu.Lock()
	delete(s.flights.byKey, f.key)
	s.flights.crowd -= max(f.waiters-ownWaiters, 0)
	s.flights.mu.Unlock()
	close(f.done)
}

func (s *snapshot) fetch(f *flight) (res result, ttl time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), s.Timeout)
	defer cancel()
	reply, err := f.to.upstream.Exchange(transport.WithTrace(ctx, &f.trace), f.query)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return failure(wire.ExtendedError{Code: wire.ErrorUnreachable, Text: err.Error()})
	case err != nil:
		return failure(wire.ExtendedError{Code: wire.ErrorNetwork, Text: err.Error()})
	}
	return admit(f, reply)
}
