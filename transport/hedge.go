package transport

import (
	"context"
	"time"
)

// askInTurn asks the best member on this goroutine. A race begins only if that
// fails or is late.
func (g *Group) askInTurn(ctx context.Context, query []byte) result {
	first, snapshot := g.choose()
	g.probeOthers(ctx, first, snapshot, query)
	g.budgets.countQuery()

	req := g.newRequest(ctx, query)
	primary := attempt{member: first, asked: req.started, delay: min(snapshot.hedgeDelay, req.share)}
	h := g.startHedge(req, primary)
	res := first.ask(ctx, h.abort, query)
	if !h.stop() {
		h.primaryResult <- res
		return <-h.result
	}
	if res.quality == answerReply || ctx.Err() != nil {
		return res
	}
	return g.raceAfter(req, primary, func(context.Context) result { return res })
}

// A hedge starts a race if the primary member has not answered after a delay. One
// that is stopped in time is reused, so that the usual query allocates no timer or
// context.
type hedge struct {
	group         *Group
	timer         *time.Timer
	abort         context.Context // ends with the race
	cancel        context.CancelFunc
	primaryResult chan result
	result        chan result
	req           request
	primary       attempt
}

func (g *Group) startHedge(req request, primary attempt) *hedge {
	h, _ := g.idleHedges.Get().(*hedge)
	if h == nil {
		h = &hedge{group: g, primaryResult: make(chan result, 1), result: make(chan result, 1)}
		h.abort, h.cancel = context.WithCancel(context.Background())
		h.timer = time.AfterFunc(time.Hour, h.run)
	}
	h.req, h.primary = req, primary
	h.timer.Reset(primary.delay)
	return h
}

func (h *hedge) run() {
	h.result <- h.group.raceAfter(h.req, h.primary, func(abort context.Context) result {
		stop := context.AfterFunc(abort, func() {
			if h.req.ctx.Err() == nil { // otherwise the primary ends by itself, with that error
				h.cancel()
			}
		})
		defer stop()
		return <-h.primaryResult
	})
}

// stop reports whether it came before the race started. If so, h has gone back to
// the pool and must not be used.
func (h *hedge) stop() bool {
	if !h.timer.Stop() {
		return false
	}
	h.req, h.primary = request{}, attempt{}
	h.group.idleHedges.Put(h)
	return true
}
