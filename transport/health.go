package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// This file and probe.go decide whether an upstream as a whole is usable, which a
// group needs to rank it and the log to report it. They see only how whole
// exchanges end, and never touch a connection: the pool replaces a dead
// connection, and the UDP protocol a dead socket, within the exchange.

const (
	// An upstream that is set aside gets a copy of a query this often, to find out
	// when it is back. The urgent interval applies when no other is up.
	recoveryInterval, urgentRecoveryInterval = 1500 * time.Millisecond, 500 * time.Millisecond
	// After maxLostHedges queries, one after the other, were late here and answered
	// elsewhere, the upstream is set aside even if it answers probes. A router whose
	// own upstream is dead behaves like that.
	maxLostHedges = 3
	// maxTimeWithoutReply is how long an upstream may lose every race before it is probed.
	maxTimeWithoutReply = 10 * time.Second
	// backgroundTimeout is the time-out of a probe or a copy.
	backgroundTimeout = 3 * time.Second
)

// A snapshot is what a group needs to know of a member at one moment.
type snapshot struct {
	state      State
	probeState State // as state, but lost hedges do not count
	suspect    bool  // a probe is unanswered, or has failed
	retesting  bool  // it is down by an old probe, and a new one may still be answered
	cost       time.Duration
	hedgeDelay time.Duration
	samples    int
}

type exchangeFunc func(ctx context.Context, query []byte) ([]byte, error)

// health tracks whether an upstream answers, and how fast. A late or failed query
// may just be a slow or broken name, so it only starts a probe, and the probe
// decides. There is no periodic check, so an idle upstream costs nothing.
type health struct {
	name       string
	send       exchangeFunc
	logger     *slog.Logger
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup

	mu sync.Mutex
	probing
	latency       latency
	counters      counters
	lastReply     time.Time
	lastAnswer    time.Time // to a real name
	lastSent      time.Time // of a probe or a copy
	lostHedges    int       // since lastAnswer
	lastLostHedge time.Time
	lastReset     time.Time
}

func newHealth(name string, send exchangeFunc, logger *slog.Logger) *health {
	h := &health{name: name, send: send, logger: cmp.Or(logger, slog.New(slog.DiscardHandler)), lastReply: time.Now()}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *health) snapshot() snapshot {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := snapshot{
		state: h.state(), probeState: h.suspicion.state(), suspect: h.suspicion != nil,
		cost: h.latency.cost(), hedgeDelay: h.latency.hedgeDelay(), samples: h.latency.all.count,
	}
	if s.state == Down {
		s.hedgeDelay = min(s.hedgeDelay, coldHedgeDelay)
		s.retesting = time.Now().Before(h.suspicion.retestUntil)
	}
	return s
}

// state returns Up, Aside or Down. It is called with mu held.
func (h *health) state() State {
	if h.lostHedges >= maxLostHedges {
		return max(h.suspicion.state(), Aside)
	}
	return h.suspicion.state()
}

// record takes in the result of a query that was sent at started.
func (h *health) record(query []byte, started time.Time, res result) {
	if res.wasHeldBack() {
		return
	}
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	if started.Before(h.lastReset) { // it says nothing of this network
		h.counters.tally(res)
		return
	}
	h.counters.count(res)
	switch {
	case res.quality == answerReply:
		h.gotAnswer(now)
		h.lastAnswer, h.lostHedges, h.probeOnlyReplies = now, 0, 0
		h.latency.answered(started, now)
	case res.isReply():
		h.noteFailedName(query, started)
		h.gotErrorCode(now)
		h.probeOnlyReplies = 0
		h.latency.failed()
		if h.failsEveryName() {
			h.probeAtIntervals(now)
		}
	case errors.Is(res.err, context.Canceled):
		if h.suspicion == nil {
			h.latency.cancelled(started, now)
		}
		h.probeIfSilent(now.Add(-maxTimeWithoutReply))
	default:
		h.latency.failed()
		h.recordError(query, started, now, res.err)
	}
}

// recordError is record for a query that got no DNS reply, with mu held.
func (h *health) recordError(query []byte, started, now time.Time, err error) {
	isBadReply := exchange.IsBadReply(err) && !exchange.IsThrottled(err)
	if h.suspicion != nil {
		if isBadReply { // it may be back, and fail only this name
			h.probeAtIntervals(now)
		}
		return
	}
	h.noteFailedName(query, started)
	if isBadReply || errors.Is(err, context.DeadlineExceeded) {
		h.probeIfSilent(started) // if others were answered meanwhile, the name is at fault
	} else {
		h.probeIfSilent(now)
	}
}

// checkOverdue is called for a late query. It probes the upstream unless that has
// replied within the last window, and reports whether a probe is unanswered.
func (h *health) checkOverdue(window time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.probeIfSilent(time.Now().Add(-window))
	return h.suspicion != nil
}

// lostHedge counts a query that was sent at asked, became overdue here, and was
// answered elsewhere. Those that overlap count once: the names of one slow zone
// come together, and say no more about the upstream than one of them.
func (h *health) lostHedge(asked time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if asked.Before(h.lastLostHedge) || asked.Before(h.lastAnswer) {
		return
	}
	h.lostHedges, h.lastLostHedge = min(h.lostHedges+1, maxLostHedges), time.Now()
}

// checkRecovery now and then sends a copy of query to an upstream that is set
// aside, to find out when it is back. substitute is the state of the upstream that
// is asked instead.
func (h *health) checkRecovery(ctx context.Context, query []byte, substitute State) {
	interval := recoveryInterval
	if substitute != Up {
		interval = urgentRecoveryInterval
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.state() != Up && time.Since(h.lastSent) >= interval {
		h.retestIfStale(time.Now())
		h.sendCopy(ctx, query, func(time.Duration) {})
	}
}

// measure sends a copy of query to time the upstream, and calls answered if an
// answer comes.
func (h *health) measure(ctx context.Context, query []byte, answered func(took time.Duration)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sendCopy(ctx, query, answered)
}

// sendCopy is measure with mu held. Of ctx, the copy keeps only the mark that stops
// it from going back to the server that sent the query.
func (h *health) sendCopy(ctx context.Context, query []byte, answered func(took time.Duration)) {
	if !isSendable(query) {
		return
	}
	query = slices.Clone(query)
	h.sendInBackground(loop.CopyMark(h.ctx, ctx), query, func(started time.Time, res result) {
		h.record(query, started, res)
		if res.quality == answerReply {
			answered(time.Since(started))
		}
	})
}

// sendInBackground sends a query for which no client waits, so that no race
// cancels it. ctx must end with h.ctx. It is called with mu held, and calls done without.
func (h *health) sendInBackground(ctx context.Context, query []byte, done func(started time.Time, res result)) {
	if h.ctx.Err() != nil {
		return
	}
	started := time.Now()
	h.lastSent = started
	h.background.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, backgroundTimeout)
		defer cancel()
		if res := classify(h.send(ctx, query)); h.ctx.Err() == nil {
			done(started, res)
		}
	})
}

// reset forgets all but the counts, and what the log last said.
func (h *health) reset() {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.probing, h.latency = probing{failingSince: h.failingSince}, latency{}
	h.counters = counters{queries: h.counters.queries, failures: h.counters.failures}
	h.lastReply, h.lastAnswer, h.lastSent = now, time.Time{}, time.Time{}
	h.lostHedges, h.lastLostHedge, h.lastReset = 0, now, now
}

func (h *health) close() {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	h.background.Wait()
}
