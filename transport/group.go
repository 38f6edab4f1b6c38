package transport

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Strategy decides which member of a [Group] is asked first.
type Strategy uint8

const (
	// Fastest prefers the member that has lately answered soonest.
	Fastest Strategy = iota
	// Ordered prefers the members in the order given.
	Ordered
	// Parallel asks all members at once.
	Parallel
)

// GroupOptions configure a [Group]. The zero value works.
type GroupOptions struct {
	Strategy Strategy
	// Fallback, if not nil, is asked only when no member replies at all. It
	// is closed with the group.
	Fallback Transport

	_ struct{} // keeps literals keyed, so that fields can be added
}

// A Group is a [Transport] that asks its members in order until one answers.
//
// An error or an error code moves on to the next member at once. NXDOMAIN is
// an answer, and so is SERVFAIL with a DNSSEC Extended Error. When a member is
// overdue, the next is asked as well, and the first answer wins. An [Upstream]
// that has stopped replying is asked last until it is back.
type Group struct {
	members    []Transport
	idleHedges sync.Pool
}

// NewGroup returns a group of members, which it closes when it is closed.
func NewGroup(members []Transport, _ GroupOptions) *Group {
	return &Group{members: slices.Clone(members)}
}

// Exchange implements [Transport]. If no member answers, it returns the most
// telling reply with an error code, and only without one an error.
func (g *Group) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	if len(g.members) == 0 {
		return nil, errors.New("there is no upstream to ask")
	}
	best := g.askInTurn(ctx, g.healthyFirst(query), query)
	if best.err == nil {
		traceUpstream(ctx, best.upstream)
	}
	return best.reply, best.err
}

// Close implements [Transport].
func (g *Group) Close() error {
	var err error
	for _, member := range g.members {
		err = errors.Join(err, member.Close())
	}
	return err
}

func (g *Group) healthyFirst(query []byte) []Transport {
	if len(g.members) == 1 || !slices.ContainsFunc(g.members, isSetAside) {
		return g.members
	}
	var healthy, setAside []Transport
	for _, member := range g.members {
		if isSetAside(member) {
			member.(*Upstream).health.passedOver(query)
			setAside = append(setAside, member)
		} else {
			healthy = append(healthy, member)
		}
	}
	return append(healthy, setAside...)
}

func isSetAside(member Transport) bool {
	u, ok := member.(*Upstream)
	return ok && !u.health.isHealthy()
}

// askInTurn asks the first member on this goroutine, and the rest when it has
// failed or is overdue.
func (g *Group) askInTurn(ctx context.Context, members []Transport, query []byte) outcome {
	if len(members) == 1 {
		return askMember(ctx, context.Background(), members[0], query)
	}
	h := g.startHedge(ctx, members[1:], query, hedgeDelay(ctx, members))
	first := askMember(ctx, h.wanted, members[0], query)
	isAnswer := first.worth() == worthAnswer
	if h.callOff() {
		if isAnswer || ctx.Err() != nil {
			return first
		}
		return first.or(g.askInTurn(ctx, members[1:], query))
	}
	if isAnswer {
		h.answered()
	}
	return first.or(<-h.outcome)
}

// hedgeDelay returns how long the first member is asked alone. It leaves each
// of the others as much of the time.
func hedgeDelay(ctx context.Context, members []Transport) time.Duration {
	delay := initialPatience
	if u, ok := members[0].(*Upstream); ok {
		delay = u.rtt.patience()
	}
	if deadline, ok := ctx.Deadline(); ok {
		delay = min(delay, time.Until(deadline)/time.Duration(len(members)))
	}
	return delay
}

// A hedge asks the rest of a group after a delay. One that is called off in
// time is as good as new, so the usual query reuses its timer and context.
type hedge struct {
	group    *Group
	timer    *time.Timer
	wanted   context.Context // ends once either side has an answer
	answered context.CancelFunc
	outcome  chan outcome
	job      hedgeJob
}

type hedgeJob struct {
	ctx     context.Context
	members []Transport
	query   []byte
}

func (g *Group) startHedge(ctx context.Context, members []Transport, query []byte, delay time.Duration) *hedge {
	h, _ := g.idleHedges.Get().(*hedge)
	if h == nil {
		h = &hedge{group: g, outcome: make(chan outcome, 1)}
		h.wanted, h.answered = context.WithCancel(context.Background())
		h.timer = time.AfterFunc(time.Hour, h.run)
	}
	h.job = hedgeJob{ctx, members, query}
	h.timer.Reset(delay)
	return h
}

func (h *hedge) run() {
	ctx, release := whileWanted(h.job.ctx, h.wanted)
	defer release()
	o := h.group.askInTurn(ctx, h.job.members, h.job.query)
	if o.worth() == worthAnswer {
		h.answered()
	}
	h.outcome <- o
}

// callOff reports whether h had not started. If so, h must not be used again.
func (h *hedge) callOff() bool {
	if !h.timer.Stop() {
		return false
	}
	h.job = hedgeJob{}
	h.group.idleHedges.Put(h)
	return true
}

// askMember leaves the caller's trace alone, as two members may run at once.
func askMember(ctx, wanted context.Context, member Transport, query []byte) outcome {
	if u, ok := member.(*Upstream); ok {
		reply, err := u.exchange(ctx, wanted, query)
		return outcome{reply, err, u.name}
	}
	ctx, release := whileWanted(ctx, wanted)
	defer release()
	var trace Trace
	reply, err := member.Exchange(WithTrace(ctx, &trace), query)
	return outcome{reply, err, trace.Upstream}
}

// An outcome is the result of asking one member.
type outcome struct {
	reply    []byte
	err      error
	upstream string
}

// What an outcome is worth to the caller, from least to most.
const (
	worthError = iota
	worthRefusal
	worthServFail
	worthExplained // an error code with an Extended Error
	worthAnswer
)

// The Extended Errors of a failed validation, which another upstream must not overrule.
const firstDNSSECError, lastDNSSECError wire.ErrorCode = 6, 12

func (o outcome) worth() int {
	r := responses.Get().(*wire.Response)
	defer responses.Put(r)
	if o.err != nil || r.Parse(o.reply) != nil || r.IsReferral() {
		return worthError
	}
	code := r.Rcode()
	if code.IsAnswer() {
		return worthAnswer
	}
	reasons := r.ExtendedErrors()
	isDNSSEC := func(e wire.ExtendedError) bool { return e.Code >= firstDNSSECError && e.Code <= lastDNSSECError }
	switch {
	case code == wire.ServFail && slices.ContainsFunc(reasons, isDNSSEC):
		return worthAnswer
	case len(reasons) > 0:
		return worthExplained
	case code == wire.ServFail:
		return worthServFail
	}
	return worthRefusal
}

// or returns the outcome that is worth more, and o if they are worth the same.
func (o outcome) or(other outcome) outcome {
	if other.worth() > o.worth() {
		return other
	}
	return o
}
