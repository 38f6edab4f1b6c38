package resolver

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Miss is a query that has to wait for an upstream.
type Miss call

// Finish waits for the answer and appends the reply to buf. If no answer comes
// within the resolver's time-out, or ctx ends first, the reply is a SERVFAIL,
// unless an expired answer can stand in.
//
// Finish must be called exactly once, and soon: other clients may be waiting
// for the same answer. The end of ctx fails none of them.
func (m *Miss) Finish(ctx context.Context, buf []byte) []byte {
	c := (*call)(m)
	s, f := c.opts, c.flight
	if c.leads && ctx.Done() == nil && !c.hasStandIn {
		s.fly(f)
		res := f.result
		f.recycle()
		return c.end(buf, res)
	}
	if c.leads {
		s.flights.mu.Lock()
		f.watch()
		s.flights.mu.Unlock()
		go s.fly(f) // which may outlive this call
	}

	var late <-chan time.Time
	if c.hasStandIn {
		late = time.After(staleAfter)
	}
	select {
	case <-f.done:
		return c.end(buf, c.orStandIn(f.result))
	case <-late:
		s.Cache.Hold(f.to.key(f.question), staleHold)
		return c.end(buf, stale(c.standIn))
	case <-ctx.Done():
		return c.end(buf, c.unanswered(wire.ExtendedError{Text: "the query was cancelled"}))
	}
}
