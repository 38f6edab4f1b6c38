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
	snapshot   snapshot      // as of the latest poll
	asked      time.Time     // when it was asked; zero if not yet
	delay      time.Duration // how long after that it is overdue
	probed     bool          // its lateness has led to a probe
	lastChance bool          // it was paid for from Group.lastChances
	done       bool
}

func (a *attempt) isPending() bool { return !a.asked.IsZero() && !a.done }
func (a *attempt) isOverdue() bool { return time.Since(a.asked) >= a.delay }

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
	g.probeOthers(first, snapshot, query)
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
			a.health.lostHedge()
		}
	}
	for r.running > 0 {
		r.collect(<-r.results)
	}
	return r.best
}

func (r *race) collect(res raceResult) {
	r.running--
	if a := res.from; a != nil {
		a.done = true
		if a.lastChance && res.quality == answerReply {
			r.group.lastChances.earn(queriesPerHedge)
		}
	}
	if isFirst := !r.best.isReply() && r.best.err == nil; isFirst || res.quality > r.best.quality {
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
	if r.best.isReply() {
		return !r.allFailedOr(Down)
	}
	if r.group.fallback != nil && !r.fallbackAsked && r.needsFallback() {
		r.fallbackAsked = true
		r.start(nil, func(abort context.Context) result { return askTransport(abort, r.group.fallback, r.query) })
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
			a.health.checkRecovery(r.query, r.latest.snapshot.state)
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
	if !r.latest.isOverdue() || next.snapshot.state != Up {
		return false
	}
	// If every pending member has been set aside, this is a failover, and costs no
	// budget.
	if !slices.ContainsFunc(r.attempts, func(a *attempt) bool { return a.isPending() && a.snapshot.state == Up }) {
		return true
	}
	waited, reserve := time.Since(r.latest.asked), int32(stallReserve)
	if waited >= stallFactor*r.latest.delay {
		reserve = 0
	}
	if r.group.hedges.spend(reserve) {
		return true
	}
	// A query that has used up a share of its time-out draws on a second budget.
	// That one is refunded if the hedge brings the answer.
	next.lastChance = waited >= r.share && r.group.lastChances.spend(0)
	return next.lastChance
}

// needsFallback reports whether every member has failed or is down. Once half of
// the time-out has gone, being set aside is enough.
func (r *race) needsFallback() bool {
	if time.Since(r.started) >= r.timeout/2 {
		return r.allFailedOr(Aside)
	}
	return r.allFailedOr(Down)
}

// allFailedOr reports whether every member has either finished, or is in state bad
// or worse. A pending member must also be overdue.
func (r *race) allFailedOr(bad State) bool {
	return !slices.ContainsFunc(r.attempts, func(a *attempt) bool {
		return !a.done && (a.snapshot.state < bad || a.isPending() && !a.isOverdue())
	})
}
