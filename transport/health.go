package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// This file decides whether an upstream as a whole is usable, which a group needs
// to rank it and the log to report it. It sees only how whole exchanges end. It
// never resends a client's query or touches a connection: the pool replaces a dead
// connection, and the UDP protocol a dead socket, within the exchange.

const (
	// While a probe goes unanswered, the upstream is first set aside, then down,
	// then logged as failing. On a slow link the first two take longer.
	asideAfter         = 100 * time.Millisecond
	downAfter          = time.Second
	healthProbeTimeout = 3 * time.Second

	// An upstream that is set aside gets a copy of a query this often, to find out
	// when it is back. The urgent interval applies when no other is up.
	recoveryInterval, urgentRecoveryInterval = 1500 * time.Millisecond, 500 * time.Millisecond
	// An upstream that has answered this many probes in a row, and no real query, is
	// probed less often. Otherwise every stuck query would cost a probe too.
	maxProbeOnlyReplies, probeOnlyInterval = 3, 2 * time.Second
	// After maxLostHedges queries in a row were late here and answered elsewhere,
	// the upstream is set aside even if it answers probes. A router whose own
	// upstream is dead behaves like that.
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

// health tracks whether an upstream replies, and how fast. A late or failed query
// may just be a slow name, so it only starts a probe, and the probe decides. There
// is no periodic check, so an idle upstream costs nothing.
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
	lostHedges       int // queries since its last answer that were late here and answered elsewhere
	counters         counters
	silence          *silence // nil unless a probe has been sent since the last reply
}

// A silence lasts from the sending of a probe until the next reply to any query.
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

// state returns Up, Aside or Down. It is called with mu held.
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

// record takes in the result of a query that was sent at started.
func (h *health) record(query []byte, started time.Time, res result) {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counters.count(res)
	if res.isReply() {
		h.gotReply(now)
		h.probeOnlyReplies = 0
	}
	switch {
	case res.quality == answerReply:
		h.latency.answered(now.Sub(started))
		h.lostHedges = 0
		h.clearRejections()
	case res.isReply():
		h.latency.failed()
		h.noteRejection(query, now)
	case errors.Is(res.err, context.Canceled):
		if h.silence == nil {
			h.latency.atLeast(now.Sub(started))
		}
		h.probeIfSilent(now.Add(-maxTimeWithoutReply))
	default:
		h.latency.failed()
		h.probeIfSilent(started)
	}
}

// gotReply ends the silence, if there is one. It is called with mu held.
func (h *health) gotReply(now time.Time) {
	h.lastReply = now
	if h.stateBySilence() != Up {
		h.latency = latency{} // the old times no longer hold: it may be on another network, or slower
		if h.silence.logged {
			h.logger.Info("upstream works again", "upstream", h.name, "after", now.Sub(h.silence.since).Round(time.Second))
		}
	}
	h.silence = nil
}

// checkOverdue is called for a late query. It probes the upstream unless that has
// replied within the last window, and reports whether a probe is unanswered.
func (h *health) checkOverdue(window time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.probeIfSilent(time.Now().Add(-window))
	return h.silence != nil
}

// lostHedge counts a query that was overdue here, and answered elsewhere.
func (h *health) lostHedge() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lostHedges = min(h.lostHedges+1, maxLostHedges)
}

// probeIfSilent sends a probe, unless one is unanswered or a reply has come after
// since. It is called with mu held.
func (h *health) probeIfSilent(since time.Time) {
	if h.silence != nil || h.lastReply.After(since) {
		return
	}
	now, usual := time.Now(), h.latency.hedgeDelay()
	if h.probeOnlyReplies == maxProbeOnlyReplies && now.Sub(h.lastReply) < probeOnlyInterval {
		return
	}
	h.silence = &silence{since: now, asideAt: now.Add(max(usual, asideAfter)), downAt: now.Add(max(2*usual, downAfter))}
	h.sendInBackground(exchange.ProbeQuery, func(started time.Time, res result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !res.isReply() {
			if h.silence != nil && !h.silence.logged && !h.lastReply.After(started) {
				h.silence.logged = true // which also makes it Down
				h.logFailing(exchange.Describe(res.err))
			}
			return
		}
		// A probe is answered from the cache, so its time is usually no fair sample.
		// It is taken only after the upstream was set aside: the samples have just
		// been cleared, and the link may simply be slow.
		wasSetAside := h.stateBySilence() != Up
		h.gotReply(time.Now())
		h.probeOnlyReplies = min(h.probeOnlyReplies+1, maxProbeOnlyReplies)
		if wasSetAside && res.quality == answerReply {
			h.latency.add(time.Since(started))
		}
	})
}

// checkRecovery now and then sends a copy of query to an upstream that is set
// aside, to find out when it is back. substitute is the state of the upstream that
// is asked instead.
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

// measure sends a copy of query to time the upstream, and calls answered if an
// answer comes.
func (h *health) measure(query []byte, answered func(took time.Duration)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sendCopy(query, answered)
}

// sendCopy is measure with mu held.
func (h *health) sendCopy(query []byte, answered func(took time.Duration)) {
	if !isSendable(query) {
		return
	}
	query = slices.Clone(query)
	h.sendInBackground(query, func(started time.Time, res result) {
		h.record(query, started, res)
		if res.quality == answerReply {
			answered(time.Since(started))
		}
	})
}

// sendInBackground sends a query for which no client waits, so that no race
// cancels it. It is called with mu held, and calls done without.
func (h *health) sendInBackground(query []byte, done func(started time.Time, res result)) {
	if h.ctx.Err() != nil {
		return
	}
	started := time.Now()
	h.lastProbe = started
	h.probes.Go(func() {
		ctx, cancel := context.WithTimeout(h.ctx, healthProbeTimeout)
		defer cancel()
		if res := classify(h.send(ctx, query)); h.ctx.Err() == nil {
			done(started, res)
		}
	})
}

func (h *health) logFailing(cause string) {
	h.logger.Warn("upstream is failing", "upstream", h.name, "error", cause)
}

func (h *health) close() {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	h.probes.Wait()
}

const (
	// suspiciousNames is how many different names in a row must get an error code
	// before a probe checks whether every name does.
	suspiciousNames = 3
	// rejectionProbeInterval keeps a flood of broken names from adding a flood of probes.
	rejectionProbeInterval = 5 * time.Second
)

// rejections tracks the error codes that an upstream has given since its last
// answer, so that one that rejects everything is logged. They never set it aside.
type rejections struct {
	names     []string
	lastProbe time.Time
	logged    bool
}

// clearRejections is called for an answer, with mu held.
func (h *health) clearRejections() {
	r := &h.rejections
	if r.logged {
		h.logger.Info("upstream works again", "upstream", h.name)
	}
	r.names, r.logged = nil, false
}

// noteRejection is called for a reply that is no answer, with mu held.
func (h *health) noteRejection(query []byte, now time.Time) {
	r := &h.rejections
	var q wire.Query
	if r.logged || !q.Parse(query) {
		return
	}
	if name := strings.ToLower(q.Question().Name.String()); len(r.names) < suspiciousNames && !slices.Contains(r.names, name) {
		r.names = append(r.names, name)
	}
	if len(r.names) < suspiciousNames || now.Sub(r.lastProbe) < rejectionProbeInterval {
		return
	}
	// The names alone prove nothing, because a group's second member may be asked
	// only for the names that are broken everywhere.
	r.lastProbe = now
	h.sendInBackground(exchange.ProbeQuery, func(_ time.Time, res result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		switch {
		case res.quality == answerReply:
			r.names = nil
		case res.isReply() && len(r.names) == suspiciousNames && !r.logged:
			r.logged = true
			h.logFailing("it replies to every query with " + res.describeRejection() + "; check that it resolves names for this machine, or choose another upstream")
		}
	})
}
