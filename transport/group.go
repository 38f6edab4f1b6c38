package transport

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// A Strategy decides which member of a [Group] is asked first.
type Strategy uint8

const (
	// Fastest prefers the member that has lately answered soonest. It times
	// the others with a copy of a few queries.
	Fastest Strategy = iota
	// Ordered prefers the members in the order given.
	Ordered
	// Parallel asks all members at once.
	Parallel
)

// GroupOptions configure a [Group]. The zero value works.
type GroupOptions struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Strategy Strategy
	// Fallback, if not nil, is asked only when no member is usable: each has
	// failed a probe too, or left it unanswered. Its replies are
	// [Trace.Provisional], unless there are no members. It is closed with the group.
	Fallback Transport
}

// A Group is a [Transport] that asks its members until one answers.
//
// An error or an error code moves on to the next member at once. NXDOMAIN is
// an answer, and so is SERVFAIL with a DNSSEC Extended Error. When a member is
// later than usual, the next is asked as well (a hedge), within a budget, and the
// first answer wins. A member that has stopped replying, or fails every name, is set
// aside until it is back. To tell, the group sends its members a few queries of
// its own (probes).
type Group struct {
	members  []*member
	strategy Strategy
	fallback Transport

	preferred  atomic.Pointer[member] // under Fastest
	budgets    hedgeBudgets
	idleHedges sync.Pool // of *hedge
}

// NewGroup returns a group of members, which it closes when it is closed.
func NewGroup(members []Transport, opts GroupOptions) *Group {
	g := &Group{strategy: opts.Strategy, fallback: opts.Fallback, budgets: newHedgeBudgets()}
	for _, t := range members {
		g.members = append(g.members, newMember(t))
	}
	return g
}

// Exchange implements [Transport]. If no member answers, it returns the most
// informative reply with an error code, or an error if none replied. The caller's
// [Trace] describes the reply that is returned.
func (g *Group) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	var best result
	switch {
	case len(g.members) == 0 && g.fallback == nil:
		return nil, errors.New("there is no upstream to ask")
	case len(g.members) == 0:
		return g.fallback.Exchange(ctx, query)
	case len(g.members) == 1 && g.fallback == nil:
		best = g.members[0].ask(ctx, context.Background(), query)
	case g.strategy == Parallel:
		best = g.askAll(ctx, query)
	default:
		best = g.askInTurn(ctx, query)
	}
	return best.deliver(ctx)
}

// Close implements [Transport].
func (g *Group) Close() error {
	var err error
	for _, m := range g.members {
		m.health.close()
		err = errors.Join(err, m.transport.Close())
	}
	if g.fallback != nil {
		err = errors.Join(err, g.fallback.Close())
	}
	return err
}

// A member is a Transport in a group, with what is known of it.
type member struct {
	transport Transport
	health    *health // an Upstream's own, which all of its groups share
	sampler   sampler // picks the queries that are copied to it, to time it
}

func newMember(t Transport) *member {
	if u, ok := t.(*Upstream); ok {
		return &member{transport: t, health: u.health}
	}
	return &member{transport: t, health: newHealth("", t.Exchange, nil)}
}

// ask sends query, and records the result in the member's health. It gives up when
// ctx ends, or abort, which the group cancels once another member has answered.
func (m *member) ask(ctx, abort context.Context, query []byte) result {
	if u, ok := m.transport.(*Upstream); ok {
		return u.ask(ctx, abort, query)
	}
	ctx, release := exchange.WithAbort(ctx, abort)
	defer release()
	started := time.Now()
	res := askTransport(ctx, m.transport, query)
	m.health.record(query, started, res)
	return res
}

// askTransport gives t a trace of its own, because several members may run at once
// and only the winner's trace may reach the caller.
func askTransport(ctx context.Context, t Transport, query []byte) result {
	var trace Trace
	res := classify(t.Exchange(WithTrace(ctx, &trace), query))
	res.trace = trace
	return res
}
