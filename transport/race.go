package transport

import (
	"context"
	"slices"
	"time"
)

const (
	// assumedTimeout is the time that a query without a deadline is planned for.
	assumedTimeout = 4 * time.Second
	// A race looks at its members again after an eighth of its age, within these bounds.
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
	turns := len(g.members)
	if g.fallback != nil {
		turns++
	}
	req.share = req.timeout / time.Duration(turns)
	return req
}

// An attempt is a member's part in one race.
type attempt struct {
	*member
	snapshot   snapshot      // at the latest review
	asked      time.Time     // zero until it is
	delay      time.Duration // after which it is overdue
	probed     bool          // its lateness has led to a probe
	lastChance bool          // it was asked on the budget for rescues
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

// raceAfter races the other members against lead, which has been asked already.
// await returns its outcome, and soon once wanted ends.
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

// run returns the best outcome, once nobody uses the query any more.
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
	// A time-out reaches the members by itself, and must not pass for a cancellation.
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

// untilPoll returns how long to wait if no result comes. Members go quiet by
// the mere passing of time, which no event announces.
func (r *race) untilPoll() time.Duration {
	wait := min(max(time.Since(r.started)/8, minPoll), maxPoll)
	if untilOverdue := r.latest.delay - time.Since(r.latest.asked); untilOverdue > 0 {
		return min(wait, untilOverdue)
	}
	return wait
}

// advance asks whoever is due, and reports whether anyone is worth waiting for.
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

// poll brings the members' statuses up to date, and has those in doubt probed.
func (r *race) poll() {
	for _, a := range r.attempts {
		if a.isPending() && a.isOverdue() && !a.probed {
			a.probed = a.health.overdue(a.delay)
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

// mayHedge reports whether to ask next while the latest member may yet answer.
// If so, it has been paid for.
func (r *race) mayHedge(next *attempt) bool {
	if !r.latest.isOverdue() || next.snapshot.state != Up {
		return false
	}
	// Leaving members that have gone quiet is no duplicate.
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
	// A query that is about to fail has a budget of its own, in which only a
	// duplicate that does not help counts.
	next.lastChance = waited >= r.share && r.group.lastChances.spend(0)
	return next.lastChance
}

// needsFallback settles for less proof once half of the time has gone.
func (r *race) needsFallback() bool {
	if time.Since(r.started) >= r.timeout/2 {
		return r.allFailedOr(Aside)
	}
	return r.allFailedOr(Down)
}

// allFailedOr reports whether each member is done, or stands at least as
// badly as given and has had its usual time if it was asked.
func (r *race) allFailedOr(bad State) bool {
	return !slices.ContainsFunc(r.attempts, func(a *attempt) bool {
		return !a.done && (a.snapshot.state < bad || a.isPending() && !a.isOverdue())
	})
}
