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
	minReview, maxReview = 10 * time.Millisecond, 100 * time.Millisecond
	// A query that is this many times overdue may use the budget's reserve.
	// Otherwise names that are only a little slow would leave none for stalls.
	stallFactor, stallReserve = 3, hedgeBurst / 2
)

// A job is one query to a group.
type job struct {
	ctx     context.Context
	query   []byte
	started time.Time
	timeout time.Duration
	turn    time.Duration // each member's share of timeout
}

func (g *Group) newJob(ctx context.Context, query []byte) job {
	j := job{ctx: ctx, query: query, started: time.Now(), timeout: assumedTimeout}
	if deadline, ok := ctx.Deadline(); ok {
		j.timeout = deadline.Sub(j.started)
	}
	turns := len(g.members)
	if g.fallback != nil {
		turns++
	}
	j.turn = j.timeout / time.Duration(turns)
	return j
}

// An entrant is a member's part in one race.
type entrant struct {
	*member
	status  status        // at the latest review
	asked   time.Time     // zero until it is
	delay   time.Duration // after which it is overdue
	tested  bool          // its lateness has led to a probe
	rescuer bool          // it was asked on the budget for rescues
	done    bool
}

func (e *entrant) isPending() bool { return !e.asked.IsZero() && !e.done }
func (e *entrant) isOverdue() bool { return time.Since(e.asked) >= e.delay }

// A race is a query that is out to several members, or may soon be. One
// goroutine runs it, and one more waits on each member.
type race struct {
	job
	group    *Group
	wanted   context.Context
	abandon  context.CancelFunc
	entrants []*entrant
	results  chan raceResult

	latest        *entrant // the last to be asked
	running       int
	fallbackAsked bool
	best          outcome
}

type raceResult struct {
	from *entrant // nil for the fallback
	outcome
}

func (g *Group) newRace(j job) *race {
	r := &race{job: j, group: g, results: make(chan raceResult, len(g.members)+1)}
	r.wanted, r.abandon = context.WithCancel(j.ctx)
	for _, m := range g.members {
		r.entrants = append(r.entrants, &entrant{member: m, status: m.health.status()})
	}
	return r
}

// askAll races all members from the start.
func (g *Group) askAll(ctx context.Context, query []byte) outcome {
	first, status := g.choose()
	g.watchOthers(first, status, query)
	r := g.newRace(g.newJob(ctx, query))
	for _, e := range r.entrants {
		r.ask(e)
	}
	return r.run()
}

// raceAfter races the other members against lead, which has been asked already.
// await returns its outcome, and soon once wanted ends.
func (g *Group) raceAfter(j job, lead entrant, await func(wanted context.Context) outcome) outcome {
	r := g.newRace(j)
	r.latest = r.entrants[slices.Index(g.members, lead.member)]
	r.latest.asked, r.latest.delay = lead.asked, lead.delay
	r.start(r.latest, await)
	return r.run()
}

func (r *race) ask(e *entrant) {
	r.latest, e.asked, e.delay = e, time.Now(), min(e.status.hedgeDelay, r.turn)
	r.start(e, func(wanted context.Context) outcome { return e.ask(wanted, context.Background(), r.query) })
}

func (r *race) start(e *entrant, ask func(wanted context.Context) outcome) {
	r.running++
	go func() { r.results <- raceResult{e, ask(r.wanted)} }()
}

// run returns the best outcome, once nobody uses the query any more.
func (r *race) run() outcome {
	timer := time.NewTimer(maxReview)
	defer timer.Stop()
	defer r.abandon()
	for r.best.worth < worthAnswer && r.ctx.Err() == nil && r.advance() {
		timer.Reset(r.untilReview())
		select {
		case result := <-r.results:
			r.take(result)
		case <-timer.C:
		case <-r.ctx.Done():
		}
	}
	// A time-out reaches the members by itself, and must not pass for a cancellation.
	if r.ctx.Err() == nil {
		r.abandon()
	}
	for _, e := range r.entrants {
		if r.best.worth == worthAnswer && e.isPending() && e.isOverdue() && r.group.strategy != Parallel {
			e.health.outrun()
		}
	}
	for r.running > 0 {
		r.take(<-r.results)
	}
	return r.best
}

func (r *race) take(result raceResult) {
	r.running--
	if e := result.from; e != nil {
		e.done = true
		if e.rescuer && result.worth == worthAnswer {
			r.group.rescues.earn(hedgePrice)
		}
	}
	if isFirst := !r.best.isReply() && r.best.err == nil; isFirst || result.worth > r.best.worth {
		r.best = result.outcome
	}
}

// untilReview returns how long to wait if no result comes. Members go quiet by
// the mere passing of time, which no event announces.
func (r *race) untilReview() time.Duration {
	wait := min(max(time.Since(r.started)/8, minReview), maxReview)
	if untilOverdue := r.latest.delay - time.Since(r.latest.asked); untilOverdue > 0 {
		return min(wait, untilOverdue)
	}
	return wait
}

// advance asks whoever is due, and reports whether anyone is worth waiting for.
func (r *race) advance() bool {
	r.review()
	if next := r.next(); next != nil && (r.latest.done || r.mayHedge(next)) {
		r.ask(next)
		return true
	}
	if r.best.isReply() {
		return !r.membersAreLost(standingDown)
	}
	if r.group.fallback != nil && !r.fallbackAsked && r.needsFallback() {
		r.fallbackAsked = true
		r.start(nil, func(wanted context.Context) outcome { return askTransport(wanted, r.group.fallback, r.query) })
	}
	return r.running > 0
}

// review brings the members' statuses up to date, and has those in doubt probed.
func (r *race) review() {
	for _, e := range r.entrants {
		if e.isPending() && e.isOverdue() && !e.tested {
			e.tested = e.health.overdue(e.delay)
		}
		e.status = e.health.status()
		if e.asked.IsZero() && e.status.standing != standingUp {
			e.health.passedOver(r.query, r.latest.status.standing)
		}
	}
}

// next returns the best member that has not been asked, or nil.
func (r *race) next() (next *entrant) {
	for _, e := range r.entrants {
		if e.asked.IsZero() && (next == nil || r.group.compare(e.status, next.status) < 0) {
			next = e
		}
	}
	return next
}

// mayHedge reports whether to ask next while the latest member may yet answer.
// If so, it has been paid for.
func (r *race) mayHedge(next *entrant) bool {
	if !r.latest.isOverdue() || next.status.standing != standingUp {
		return false
	}
	// Leaving members that have gone quiet is no duplicate.
	if !slices.ContainsFunc(r.entrants, func(e *entrant) bool { return e.isPending() && e.status.standing == standingUp }) {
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
	next.rescuer = waited >= r.turn && r.group.rescues.spend(0)
	return next.rescuer
}

// needsFallback settles for less proof once half of the time has gone.
func (r *race) needsFallback() bool {
	if time.Since(r.started) >= r.timeout/2 {
		return r.membersAreLost(standingQuiet)
	}
	return r.membersAreLost(standingDown)
}

// membersAreLost reports whether each member is done, or stands at least as
// badly as given and has had its usual time if it was asked.
func (r *race) membersAreLost(bad standing) bool {
	return !slices.ContainsFunc(r.entrants, func(e *entrant) bool {
		return !e.done && (e.status.standing < bad || e.isPending() && !e.isOverdue())
	})
}
