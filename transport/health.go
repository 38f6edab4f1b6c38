package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

const (
	// An unanswered probe makes an upstream quiet, then down, then logged as
	// failing. On a slow link the first two take longer.
	asideAfter         = 100 * time.Millisecond
	downAfter          = time.Second
	healthProbeTimeout = 3 * time.Second

	// The least time between probes of an upstream that is set aside, while
	// another serves in its place and while none does.
	recoveryInterval, urgentRecoveryInterval = 1500 * time.Millisecond, 500 * time.Millisecond
	// An upstream that has answered so many probes in a row, and nothing else,
	// is probed less often, or else each stuck query would cost a second one.
	maxProbeOnlyReplies, probeOnlyInterval = 3, 2 * time.Second
	// maxLostHedges in a row set aside an upstream that answers only probes, as a
	// router does whose own upstream is dead.
	maxLostHedges = 3
	// maxTimeWithoutReply is how long an upstream may lose every race before it is probed.
	maxTimeWithoutReply = 10 * time.Second
)

// A snapshot is what a group needs to know of a member at one moment.
type snapshot struct {
	state      State
	cost       time.Duration
	hedgeDelay time.Duration
	samples    int
}

type exchangeFunc func(ctx context.Context, query []byte) ([]byte, error)

// health knows whether an upstream replies, and how soon. A late or failed
// query proves little, as its name may be slow, so it only starts a probe, and
// the probe decides. Only queries start probes: an idle upstream costs nothing.
type health struct {
	name   string
	send   exchangeFunc
	logger *slog.Logger
	ctx    context.Context
	cancel context.CancelFunc
	probes sync.WaitGroup

	mu               sync.Mutex
	latency          latency
	rejections       rejections
	lastReply        time.Time
	lastProbe        time.Time
	probeOnlyReplies int
	lostHedges       int // queries since its last answer that another had to answer for it
	counters         counters
	silence          *silence // nil unless a probe has been sent since the last reply
}

// A silence is a spell in which an upstream has not replied to a probe, or to anything.
type silence struct {
	since, asideAt, downAt time.Time
	logged                 bool
}

func newHealth(name string, send exchangeFunc, logger *slog.Logger) *health {
	h := &health{name: name, send: send, logger: cmp.Or(logger, slog.New(slog.DiscardHandler)), lastReply: time.Now()}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *health) snapshot() snapshot {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := snapshot{h.state(), h.latency.cost(), h.latency.hedgeDelay(), h.latency.count}
	if s.state == Down {
		s.hedgeDelay = min(s.hedgeDelay, coldHedgeDelay)
	}
	return s
}

// state is called with mu held.
func (h *health) state() State {
	if h.lostHedges >= maxLostHedges {
		return max(h.stateBySilence(), Aside)
	}
	return h.stateBySilence()
}

func (h *health) stateBySilence() State {
	switch s := h.silence; {
	case s == nil:
		return Up
	case s.logged || time.Until(s.downAt) <= 0:
		return Down
	case time.Until(s.asideAt) <= 0:
		return Aside
	}
	return Up
}

// record learns from the outcome of a query that was sent at started.
func (h *health) record(query []byte, started time.Time, o result) {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counters.count(o)
	if o.isReply() {
		h.gotReply(now)
		h.probeOnlyReplies = 0
	}
	switch {
	case o.quality == answerReply:
		h.latency.answered(now.Sub(started))
		h.lostHedges = 0
		h.accepted()
	case o.isReply():
		h.latency.failed()
		h.rejected(query, now)
	case errors.Is(o.err, context.Canceled):
		if h.silence == nil {
			h.latency.atLeast(now.Sub(started))
		}
		h.probeIfSilent(now.Add(-maxTimeWithoutReply))
	default:
		h.latency.failed()
		h.probeIfSilent(started)
	}
}

// gotReply is called with mu held.
func (h *health) gotReply(now time.Time) {
	h.lastReply = now
	if h.stateBySilence() != Up {
		h.latency = latency{} // it may be back on another network, or have become slow
		if h.silence.logged {
			h.logger.Info("upstream works again", "upstream", h.name, "after", now.Sub(h.silence.since).Round(time.Second))
		}
	}
	h.silence = nil
}

// overdue is told of a query that is late. It reports whether the upstream is
// in doubt, which it is unless it has replied to others within the last while.
func (h *health) overdue(window time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.probeIfSilent(time.Now().Add(-window))
	return h.silence != nil
}

// lostHedge is told of a query that was overdue here, and answered elsewhere.
func (h *health) lostHedge() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lostHedges = min(h.lostHedges+1, maxLostHedges)
}

// probeIfSilent sends a probe unless there has been a reply since. It is called with mu held.
func (h *health) probeIfSilent(since time.Time) {
	if h.silence != nil || h.lastReply.After(since) {
		return
	}
	now, usual := time.Now(), h.latency.hedgeDelay()
	if h.probeOnlyReplies == maxProbeOnlyReplies && now.Sub(h.lastReply) < probeOnlyInterval {
		return
	}
	h.silence = &silence{since: now, asideAt: now.Add(max(usual, asideAfter)), downAt: now.Add(max(2*usual, downAfter))}
	h.sendInBackground(exchange.ProbeQuery, func(started time.Time, o result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !o.isReply() {
			h.probeFailed(started, o.err)
			return
		}
		// The root is always cached, so this may be quicker than a real answer.
		// It stands in for one only where it ends a silence that was mere slowness.
		wasSetAside := h.stateBySilence() != Up
		h.gotReply(time.Now())
		h.probeOnlyReplies = min(h.probeOnlyReplies+1, maxProbeOnlyReplies)
		if wasSetAside && o.quality == answerReply {
			h.latency.add(time.Since(started))
		}
	})
}

// probeFailed is called with mu held.
func (h *health) probeFailed(started time.Time, err error) {
	if h.silence != nil && !h.silence.logged && !h.lastReply.After(started) {
		h.silence.logged = true
		h.logger.Warn("upstream is failing", "upstream", h.name, "error", exchange.Describe(err))
	}
}

// checkRecovery is told of a query that does not wait for this upstream, because
// it is set aside. Now and then it sends a copy, to learn when it is back.
// substitute is the standing of the upstream that is asked instead.
func (h *health) checkRecovery(query []byte, substitute State) {
	interval := recoveryInterval
	if substitute != Up {
		interval = urgentRecoveryInterval
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.state() != Up && time.Since(h.lastProbe) >= interval {
		h.sendCopy(query, func(time.Duration) {})
	}
}

// measure sends a copy of query, and calls answered if it is.
func (h *health) measure(query []byte, answered func(took time.Duration)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sendCopy(query, answered)
}

// sendCopy is called with mu held.
func (h *health) sendCopy(query []byte, answered func(took time.Duration)) {
	if !isSendable(query) {
		return
	}
	query = slices.Clone(query)
	h.sendInBackground(query, func(started time.Time, o result) {
		h.record(query, started, o)
		if o.quality == answerReply {
			answered(time.Since(started))
		}
	})
}

// sendInBackground asks in the background, where no client waits and no race cuts it
// short. It is called with mu held, and done without.
func (h *health) sendInBackground(query []byte, done func(started time.Time, o result)) {
	if h.ctx.Err() != nil {
		return
	}
	started := time.Now()
	h.lastProbe = started
	h.probes.Go(func() {
		ctx, cancel := context.WithTimeout(h.ctx, healthProbeTimeout)
		defer cancel()
		if o := classify(h.send(ctx, query)); h.ctx.Err() == nil {
			done(started, o)
		}
	})
}

func (h *health) close() {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	h.probes.Wait()
}
