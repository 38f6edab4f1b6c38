package resolver

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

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
	upstream transport.Transport
	question wire.Question
	query    []byte
	key      string
	trace    transport.Trace

	waiters int // under the lock of flights

	done   chan struct{}
	result result // set before done is closed
}

type flights struct {
	mu      sync.Mutex
	byQuery map[string]*flight // the upstream query stands for its question
	crowd   int                // waiters beyond each flight's own
}

var (
	errNoUpstream = wire.ExtendedError{Code: wire.ErrorUnreachable, Text: "no upstream is configured"}
	errOverloaded = wire.ExtendedError{Text: "too many queries are waiting for an upstream"}
)

// board puts c on the flight for its question, which it opens if there is
// none. Where that cannot or need not be, c is done.
func (r *Resolver) board(c *call, upstream transport.Transport) (res result, done bool) {
	if upstream == nil {
		return c.fail(wire.ServFail, Failed, errNoUpstream), true
	}
	q := c.query.Question()
	query := q.AppendQuery(c.scratch[:0])

	r.flights.mu.Lock()
	defer r.flights.mu.Unlock()
	if f := r.flights.byQuery[string(query)]; f != nil {
		if f.waiters >= ownWaiters {
			if r.flights.crowd >= sharedWaiters {
				return c.fail(wire.ServFail, Failed, errOverloaded), true
			}
			r.flights.crowd++
		}
		f.waiters++
		c.flight, c.leads = f, false
		return result{}, false
	}
	// A flight may have landed since the caller looked in the cache.
	if res, ok := r.fromCache(q); ok {
		return res, true
	}
	if len(r.flights.byQuery) >= r.opts.MaxInflight {
		return c.fail(wire.ServFail, Failed, errOverloaded), true
	}

	f := &flight{upstream: upstream, question: q, query: slices.Clone(query), key: string(query), done: make(chan struct{})}
	f.question.Name = f.query[wire.HeaderSize:][:len(q.Name)]
	r.flights.byQuery[f.key] = f
	c.flight, c.leads = f, true
	return result{}, false
}

// fly asks the upstream, stores what is admitted, and releases the waiters.
func (r *Resolver) fly(f *flight) {
	var ttl time.Duration
	f.result, ttl = r.fetch(f)
	f.result.source = f.trace.Upstream
	r.opts.Cache.Put(f.question, f.result.answer, ttl)

	r.flights.mu.Lock()
	delete(r.flights.byQuery, f.key)
	r.flights.crowd -= max(f.waiters-ownWaiters, 0)
	r.flights.mu.Unlock()
	close(f.done)
}

func (r *Resolver) fetch(f *flight) (res result, ttl time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), r.opts.Timeout)
	defer cancel()
	reply, err := f.upstream.Exchange(transport.WithTrace(ctx, &f.trace), f.query)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return failure(wire.ExtendedError{Code: wire.ErrorUnreachable, Text: err.Error()})
	case err != nil:
		return failure(wire.ExtendedError{Code: wire.ErrorNetwork, Text: err.Error()})
	}
	return r.admit(f, reply)
}
