package transport

import (
	"context"
	"slices"
	"time"
)

const (
	// assumedTimeout is the time that a query without a deadline is planned for.
	assumedTimeout = 4 * time.Second
	// A race polls its members' health at intervals of an eighth of its age, within
	// these bounds.
	minPoll, maxPoll = 10 * time.Millisecond, 100 * time.Millisecond
	// A query that is this many times overdue may use the budget's reserve.
	// Otherwise names that are only a little slow would leave none for stalls.
	stallFactor, stallReserve = 3, hedgeBurst / 2
)

// A request is one query to a group.
type request struct {
	ctx     context.Context
	query   []byte
	started time.Time
	timeout time.Duration
	share   time.Duration // each member's share of timeout
}

func (g *Group) newRequest(ctx context.Context, query []byte) request {
	req := request{ctx: ctx, query: query, started: time.Now(), timeout: assumedTimeout}
	if deadline, ok := ctx.Deadline(); ok {
		req.timeout = deadline.Sub(req.started)
	}
	shares := len(g.members)
	if g.fallback != nil {
		shares++
	}
	req.share = req.timeout / time.Duration(shares)
	return req
}

// An attempt is the state of one member within a race.
type attempt struct {
	*member
	snapshot snapshot      // as of the latest poll
	asked    time.Time     // when it was asked; zero if not yet
	delay    time.Duration // how long after that it is overdue
	probed   bool          // its lateness has led to a probe
	payer    *budget       // nil unless it is a hedge that a budget paid for
	done     bool
}

func (a *attempt) isPending() bool { return !a.asked.IsZero() && !a.done }
func (a *attempt) isOverdue() bool { return time.Since(a.asked) >= a.delay }

// isGivenUp reports whether probes put the member in state bad or worse. One that
// has been asked may be back, so it must also have failed or be overdue.
func (a *attempt) isGivenUp(bad State) bool {
	return a.snapshot.probeState >= bad && (!a.isPending() || a.isOverdue())
}

// A race is a query that is out to several members, or may soon be. One
// goroutine runs it, and one more waits on each member.
type race struct {
	request
	group    *Group
	abort    context.Context
	cancel   context.CancelFunc
	attempts []*attempt
	results  chan raceResult

	latest        *attempt // the last to be asked
	running       int
	fallbackAsked bool
	fallbackDone  bool
	best          result
}

type raceResult struct {
	from *attempt // nil for the fallback
	result
}

func (g *Group) newRace(req request) *race {
	r := &race{request: req, group: g, results: make(chan raceResult, len(g.members)+1)}
	r.abort, r.cancel = context.WithCancel(req.ctx)
	for _, m := range g.members {
		r.attempts = append(r.attempts, &attempt{member: m, snapshot: m.health.snapshot()})
	}
	return r
}

// askAll races all members from the start.
func (g *Group) askAll(ctx context.Context, query []byte) result {
	first, snapshot := g.choose()
	g.probeOthers(ctx, first, snapshot, query)
	r := g.newRace(g.newRequest(ctx, query))
	for _, a := range r.attempts {
		r.ask(a)
	}
	return r.run()
}

// raceAfter races the other members against primary, which has been asked already.
// await returns primary's result, and must return soon once abort ends.
func (g *Group) raceAfter(req request, primary attempt, await func(abort context.Context) result) result {
	r := g.newRace(req)
	r.latest = r.attempts[slices.Index(g.members, primary.member)]
	r.latest.asked, r.latest.delay = primary.asked, primary.delay
	r.start(r.latest, await)
	return r.run()
}

func (r *race) ask(a *attempt) {
	r.latest, a.asked, a.delay = a, time.Now(), min(a.snapshot.hedgeDelay, r.share)
	r.start(a, func(abort context.Context) result { return a.ask(abort, context.Background(), r.query) })
}

func (r *race) start(a *attempt, ask func(abort context.Context) result) {
	r.running++
	go func() { r.results <- raceResult{a, ask(r.abort)} }()
}

// run returns the best result. It first waits for every attempt to end, because
// the caller may reuse the query.
func (r *race) run() result {
	timer := time.NewTimer(maxPoll)
	defer timer.Stop()
	defer r.cancel()
	for r.best.quality < answerReply && r.ctx.Err() == nil && r.advance() {
		timer.Reset(r.untilPoll())
		select {
		case res := <-r.results:
			r.collect(res)
		case <-timer.C:
		case <-r.ctx.Done():
		}
	}
	// After a time-out the members end by themselves. Cancelling them too would hide
	// the time-out from their health, which does not count a cancellation as a
	// failure.
	if r.ctx.Err() == nil {
		r.cancel()
	}
	for _, a := range r.attempts {
		if r.best.quality == answerReply && a.isPending() && a.isOverdue() && r.group.strategy != Parallel {
			a.health.lostHedge(a.asked)
		}
	}
	for r.running > 0 {
		r.collect(<-r.results)
	}
	return r.best
}

func (r *race) collect(res raceResult) {
	r.running--
	if a := res.from; a == nil {
		r.fallbackDone, res.trace.Provisional = true, true
	} else {
		a.done = true
		if a.payer != nil && res.quality == answerReply {
			r.group.budgets.won(a.payer, a.isOverdue())
		}
	}
	if isFirst := !r.best.isReply() && r.best.err == nil; isFirst || r.best.wasHeldBack() || res.quality > r.best.quality {
		r.best = res.result
	}
}

// untilPoll returns how long to wait if no result comes. A member's state changes
// with time alone, so there is no event to wait for.
func (r *race) untilPoll() time.Duration {
	wait := min(max(time.Since(r.started)/8, minPoll), maxPoll)
	if untilOverdue := r.latest.delay - time.Since(r.latest.asked); untilOverdue > 0 {
		return min(wait, untilOverdue)
	}
	return wait
}

// advance asks the next member or the fallback if it is time to, and reports
// whether a better result may still come.
func (r *race) advance() bool {
	r.poll()
	if next := r.next(); next != nil && (r.latest.done || r.mayHedge(next)) {
		r.ask(next)
		return true
	}
	if r.group.fallback != nil && !r.fallbackAsked {
		if r.needsFallback() {
			r.fallbackAsked = true
			r.start(nil, func(abort context.Context) result { return askTransport(abort, r.group.fallback, r.query) })
		} else if r.all(func(a *attempt) bool { return a.snapshot.suspect }) {
			return true // the probes will decide
		}
	}
	if r.fallbackAsked && !r.fallbackDone {
		return true
	}
	if r.best.isReply() { // an error code does not wait for a member that is down
		return !r.all(func(a *attempt) bool { return a.done || a.isGivenUp(Down) })
	}
	return r.running > 0
}

// poll updates the members' snapshots, and probes those that are late or set
// aside.
func (r *race) poll() {
	for _, a := range r.attempts {
		if a.isPending() && a.isOverdue() && !a.probed {
			a.probed = a.health.checkOverdue(a.delay)
		}
		a.snapshot = a.health.snapshot()
		if a.asked.IsZero() && a.snapshot.state != Up {
			a.health.checkRecovery(r.ctx, r.query, r.latest.snapshot.state)
		}
	}
}

// next returns the best member that has not been asked, or nil.
func (r *race) next() (next *attempt) {
	for _, a := range r.attempts {
		if a.asked.IsZero() && (next == nil || r.group.compare(a.snapshot, next.snapshot) < 0) {
			next = a
		}
	}
	return next
}

// mayHedge reports whether to ask next while the latest member may still answer.
// If so, it has charged the hedge to a budget.
func (r *race) mayHedge(next *attempt) bool {
	if !r.latest.isOverdue() || next.snapshot.state == Down {
		return false
	}
	// From members that are all set aside to one that is up, this is a failover, and
	// costs no budget.
	if next.snapshot.state == Up && r.all(func(a *attempt) bool { return !a.isPending() || a.snapshot.state != Up }) {
		return true
	}
	waited, reserve := time.Since(r.latest.asked), int32(stallReserve)
	if waited >= stallFactor*r.latest.delay {
		reserve = 0
	}
	switch budgets := &r.group.budgets; {
	case budgets.hedges.spend(reserve):
		next.payer = &budgets.hedges
	case waited >= r.share && budgets.lastChances.spend(0):
		next.payer = &budgets.lastChances
	}
	return next.payer != nil
}

// needsFallback reports whether every member is down. That it failed this query
// proves nothing. Once half of the time-out has gone, a late probe is enough.
func (r *race) needsFallback() bool {
	bad := Down
	if time.Since(r.started) >= r.timeout/2 {
		bad = Aside
	}
	return r.all(func(a *attempt) bool { return a.isGivenUp(bad) && (bad == Aside || !a.snapshot.retesting) })
}

func (r *race) all(holds func(*attempt) bool) bool {
	return !slices.ContainsFunc(r.attempts, func(a *attempt) bool { return !holds(a) })
}
