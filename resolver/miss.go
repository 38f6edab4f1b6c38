package resolver

import (
	"context"
	"errors"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Miss is a query that has to wait for an upstream, or for [Options.Identify].
type Miss call

// Finish waits for the answer and appends the reply to buf. If no answer comes
// within the resolver's time-out, or ctx ends first, the reply is a SERVFAIL,
// unless a stale answer can be served.
//
// Finish must be called exactly once, and soon: other clients may be waiting
// for the same answer. They still get it if ctx ends.
func (m *Miss) Finish(ctx context.Context, buf []byte) []byte {
	c, start := (*call)(m), time.Now()
	if c.identified != nil {
		c.awaitIdentity(ctx)
		if res, done := c.followAliases(c.decide()); done {
			return c.reply(buf, res)
		}
	}
	res, done := c.followAliases(c.await(ctx), true)
	if !done { // each flight has a time-out of its own, so the aliases need one for all
		ctx, cancel := context.WithDeadlineCause(ctx, start.Add(c.opts.Timeout), errSlowAliases)
		defer cancel()
		for !done {
			res, done = c.followAliases(c.await(ctx), true)
		}
	}
	return c.reply(buf, res)
}

var errSlowAliases = errors.New("following its aliases took too long")

// await returns the result of c's flight, or what stands in for it.
func (c *call) await(ctx context.Context) result {
	s, f := c.opts, c.flight
	// The leader, the first client to ask, runs the upstream query. If it cannot
	// return early, that needs no further goroutine.
	if c.isLeader && ctx.Done() == nil && !c.hasStale {
		s.fetch(f)
		res := f.result
		if f.done == nil { // no waiter refers to f, so it can be reused
			*f = flight{query: f.query[:0], deadline: f.deadline, traced: f.traced}
			flightPool.Put(f)
		}
		return res
	}
	if c.isLeader {
		s.flights.mu.Lock()
		f.ensureDone()
		s.flights.mu.Unlock()
		go s.fetch(f) // goes on for the waiters and the cache if this call returns early
	}

	var late <-chan time.Time
	if c.hasStale {
		late = time.After(clientResponseTimer)
	}
	select {
	case <-f.done:
		return c.orStale(f.result)
	case <-late:
		s.Cache.Hold(f.route.cacheKey(f.question), failureRecheckTimer)
		return staleResult(c.stale, "")
	case <-ctx.Done():
		if errors.Is(context.Cause(ctx), errSlowAliases) {
			return c.failOrStale(wire.ExtendedError{Code: wire.ErrorUnreachable, Text: errSlowAliases.Error()})
		}
		return c.failOrStale(wire.ExtendedError{Text: "the query was cancelled"})
	}
}
