package resolver

import (
	"context"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Miss is a query that has to wait for an upstream.
type Miss call

// Finish waits for the answer and appends the reply to buf. If no answer comes
// within the resolver's time-out, or ctx ends first, the reply is a SERVFAIL.
//
// Finish must be called exactly once, and soon: other clients may be waiting
// for the same answer. The end of ctx fails none of them.
func (m *Miss) Finish(ctx context.Context, buf []byte) []byte {
	c := (*call)(m)
	r, f := c.resolver, c.flight
	if c.leads && ctx.Done() == nil {
		r.fly(f)
	} else if c.leads {
		go r.fly(f) // which may outlive this call
	}

	select {
	case <-f.done:
		return c.end(buf, f.result)
	case <-ctx.Done():
		return c.end(buf, c.fail(wire.ServFail, Failed, wire.ExtendedError{Text: "the query was cancelled"}))
	}
}
