package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"
)

const (
	// An unanswered probe makes an upstream quiet, then down, then logged as
	// failing. On a slow link the first two take longer.
	quietAfter         = 100 * time.Millisecond
	downAfter          = time.Second
	healthProbeTimeout = 3 * time.Second

	// The least time between probes of an upstream that is set aside, while
	// another serves in its place and while none does.
	recoveryInterval, urgentRecoveryInterval = 1500 * time.Millisecond, 500 * time.Millisecond
	// An upstream that has answered so many probes in a row, and nothing else,
	// is probed less often, or else each stuck query would cost a second one.
	maxLoneProbes, loneProbeInterval = 3, 2 * time.Second
	// maxOutruns in a row set aside an upstream that answers only probes, as a
	// router does whose own upstream is dead.
	maxOutruns = 3
	// unheardLimit is how long an upstream may lose every race before it is probed.
	unheardLimit = 10 * time.Second
)

// A standing says how far an upstream can be counted on to reply.
type standing uint8

const (
	standingUp    standing = iota
	standingQuiet          // set aside: others are asked first
	standingDown           // set aside, and not worth waiting for
)

// A status is what a group needs to know of a member at one moment.
type status struct {
	standing   standing
	cost       time.Duration
	hedgeDelay time.Duration
	samples    int
}

type exchangeFunc func(ctx context.Context, query []byte) ([]byte, error)

// health knows whether an upstream replies, and how soon. A late or failed
// query proves little, as its name may be slow, so it only starts a probe, and
// the probe decides. Only queries start probes: an idle upstream costs nothing.
type health struct {
	name     string
	exchange exchangeFunc
	logger   *slog.Logger
	open     context.Context
	cancel   context.CancelFunc
	probes   sync.WaitGroup

	mu         sync.Mutex
	speed      speed
	rejections rejections
	lastReply  time.Time
	lastProbe  time.Time
	loneProbes int
	outruns    int // queries since its last answer that another had to answer for it
	tally      tally
	silence    *silence // nil unless a probe has been sent since the last reply
}

// A silence is a spell in which an upstream has not replied to a probe, or to anything.
type silence struct {
	since, quietAt, downAt time.Time
	logged                 bool
}

func newHealth(name string, exchange exchangeFunc, logger *slog.Logger) *health {
	h := &health{name: name, exchange: exchange, logger: cmp.Or(logger, slog.New(slog.DiscardHandler)), lastReply: time.Now()}
	h.open, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *health) status() status {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := status{h.standing(), h.speed.cost(), h.speed.hedgeDelay(), h.speed.count}
	if s.standing == standingDown {
		s.hedgeDelay = min(s.hedgeDelay, coldHedgeDelay)
	}
	return s
}

// standing is called with mu held.
func (h *health) standing() standing {
	if h.outruns >= maxOutruns {
		return max(h.standingBySilence(), standingQuiet)
	}
	return h.standingBySilence()
}

func (h *health) standingBySilence() standing {
	switch s := h.silence; {
	case s == nil:
		return standingUp
	case s.logged || time.Until(s.downAt) <= 0:
		return standingDown
	case time.Until(s.quietAt) <= 0:
		return standingQuiet
	}
	return standingUp
}

// record learns from the outcome of a query that was sent at started.
func (h *health) record(query []byte, started time.Time, o outcome) {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tally.count(o)
	if o.isReply() {
		h.heard(now)
		h.loneProbes = 0
	}
	switch {
	case o.worth == worthAnswer:
		h.speed.answered(now.Sub(started))
		h.outruns = 0
		h.accepted()
	case o.isReply():
		h.speed.failed()
		h.rejected(query, now)
	case errors.Is(o.err, context.Canceled):
		if h.silence == nil {
			h.speed.atLeast(now.Sub(started))
		}
		h.doubt(now.Add(-unheardLimit))
	default:
		h.speed.failed()
		h.doubt(started)
	}
}

// heard is called with mu held.
func (h *health) heard(now time.Time) {
	h.lastReply = now
	if h.standingBySilence() != standingUp {
		h.speed = speed{} // it may be back on another network, or have become slow
		if h.silence.logged {
			h.logger.Info("upstream works again", "upstream", h.name, "after", now.Sub(h.silence.since).Round(time.Second))
		}
	}
	h.silence = nil
}

// overdue is told of a query that is late. It reports whether the upstream is
// in doubt, which it is unless it has replied to others within the last while.
func (h *health) overdue(while time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.doubt(time.Now().Add(-while))
	return h.silence != nil
}

// outrun is told of a query that was overdue here, and answered elsewhere.
func (h *health) outrun() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.outruns = min(h.outruns+1, maxOutruns)
}

// doubt sends a probe unless there has been a reply since. It is called with mu held.
func (h *health) doubt(since time.Time) {
	if h.silence != nil || h.lastReply.After(since) {
		return
	}
	now, usual := time.Now(), h.speed.hedgeDelay()
	if h.loneProbes == maxLoneProbes && now.Sub(h.lastReply) < loneProbeInterval {
		return
	}
	h.silence = &silence{since: now, quietAt: now.Add(max(usual, quietAfter)), downAt: now.Add(max(2*usual, downAfter))}
	h.probe(livenessQuery, func(started time.Time, o outcome) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !o.isReply() {
			h.probeFailed(started, o.err)
			return
		}
		// The root is always cached, so this may be quicker than a real answer.
		// It stands in for one only where it ends a silence that was mere slowness.
		wasSetAside := h.standingBySilence() != standingUp
		h.heard(time.Now())
		h.loneProbes = min(h.loneProbes+1, maxLoneProbes)
		if wasSetAside && o.worth == worthAnswer {
			h.speed.add(time.Since(started))
		}
	})
}

// probeFailed is called with mu held.
func (h *health) probeFailed(started time.Time, err error) {
	if h.silence != nil && !h.silence.logged && !h.lastReply.After(started) {
		h.silence.logged = true
		h.logger.Warn("upstream is failing", "upstream", h.name, "error", describeFailure(err))
	}
}

// passedOver is told of a query that does not wait for this upstream, because
// it is set aside. Now and then it sends a copy, to learn when it is back.
// substitute is the standing of the upstream that is asked instead.
func (h *health) passedOver(query []byte, substitute standing) {
	interval := recoveryInterval
	if substitute != standingUp {
		interval = urgentRecoveryInterval
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.standing() != standingUp && time.Since(h.lastProbe) >= interval {
		h.probeWithCopy(query, func(time.Duration) {})
	}
}

// measure sends a copy of query, and calls answered if it is.
func (h *health) measure(query []byte, answered func(took time.Duration)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.probeWithCopy(query, answered)
}

// probeWithCopy is called with mu held.
func (h *health) probeWithCopy(query []byte, answered func(took time.Duration)) {
	if !isSendable(query) {
		return
	}
	query = slices.Clone(query)
	h.probe(query, func(started time.Time, o outcome) {
		h.record(query, started, o)
		if o.worth == worthAnswer {
			answered(time.Since(started))
		}
	})
}

// probe asks in the background, where no client waits and no race cuts it
// short. It is called with mu held, and done without.
func (h *health) probe(query []byte, done func(started time.Time, o outcome)) {
	if h.open.Err() != nil {
		return
	}
	started := time.Now()
	h.lastProbe = started
	h.probes.Go(func() {
		ctx, cancel := context.WithTimeout(h.open, healthProbeTimeout)
		defer cancel()
		if o := judge(h.exchange(ctx, query)); h.open.Err() == nil {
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
