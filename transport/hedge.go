package transport

import (
	"context"
	"time"
)

// askInTurn asks the best member on this goroutine. A race begins only if that
// fails or is late.
func (g *Group) askInTurn(ctx context.Context, query []byte) outcome {
	first, status := g.choose()
	g.watchOthers(first, status, query)
	g.hedges.earn(1)
	g.rescues.earn(1)

	job := g.newJob(ctx, query)
	lead := entrant{member: first, asked: job.started, delay: min(status.hedgeDelay, job.turn)}
	h := g.startHedge(job, lead)
	o := first.ask(ctx, h.wanted, query)
	if !h.callOff() {
		h.leadOutcome <- o
		return <-h.outcome
	}
	if o.worth == worthAnswer || ctx.Err() != nil {
		return o
	}
	return g.raceAfter(job, lead, func(context.Context) outcome { return o })
}

// A hedge starts a race after a delay. One that is called off in time is as
// good as new, so the usual query reuses its timer and context.
type hedge struct {
	group       *Group
	timer       *time.Timer
	wanted      context.Context // ends with the race
	abandon     context.CancelFunc
	leadOutcome chan outcome
	outcome     chan outcome
	job         job
	lead        entrant
}

func (g *Group) startHedge(job job, lead entrant) *hedge {
	h, _ := g.idleHedges.Get().(*hedge)
	if h == nil {
		h = &hedge{group: g, leadOutcome: make(chan outcome, 1), outcome: make(chan outcome, 1)}
		h.wanted, h.abandon = context.WithCancel(context.Background())
		h.timer = time.AfterFunc(time.Hour, h.run)
	}
	h.job, h.lead = job, lead
	h.timer.Reset(lead.delay)
	return h
}

func (h *hedge) run() {
	h.outcome <- h.group.raceAfter(h.job, h.lead, func(wanted context.Context) outcome {
		stop := context.AfterFunc(wanted, func() {
			if h.job.ctx.Err() == nil { // or else the lead ends with that error
				h.abandon()
			}
		})
		defer stop()
		return <-h.leadOutcome
	})
}

// callOff reports whether h had not started. If so, h must not be used again.
func (h *hedge) callOff() bool {
	if !h.timer.Stop() {
		return false
	}
	h.job, h.lead = job{}, entrant{}
	h.group.idleHedges.Put(h)
	return true
}
