package transport

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// This file tells a bad name from a bad upstream, with a probe: a query that any
// working resolver answers at once. Its methods are called with health.mu held,
// except probeEnded.

const (
	// While a probe goes unanswered, the upstream is first set aside, then down. On
	// a slow link both take longer.
	asideAfter = 100 * time.Millisecond
	downAfter  = time.Second
	// An upstream that is down, and has not been tested for downLifetime, may well be
	// back. The fallback then waits for another probe.
	downLifetime = 5 * time.Second

	// probeInterval keeps a flood of stuck or broken names from adding a flood of
	// probes. For stuck names it applies once the upstream has replied to
	// maxProbeOnlyReplies probes in a row, and to no real query.
	probeInterval       = 2 * time.Second
	maxProbeOnlyReplies = 3

	// Some working servers refuse the probe, such as those with only zones of their
	// own. So an error code counts against an upstream only after it has failed this
	// many different names in a row.
	maxFailedNames = 3
)

// probing is the part of health that probes keep.
type probing struct {
	suspicion        *suspicion // nil while the upstream is trusted
	lastProbe        time.Time
	probeOnlyReplies int
	failedNames      []string  // since the last answer
	failingSince     time.Time // zero unless the log last said that it is failing
}

// A suspicion lasts from the sending of a probe until the upstream shows that it works.
type suspicion struct {
	since, asideAt, downAt time.Time
	confirmed              bool      // the probe has failed
	retestUntil            time.Time // how long the fallback waits for a later probe; zero once that has failed
}

func (s *suspicion) state() State {
	switch {
	case s == nil:
		return Up
	case s.confirmed || time.Until(s.downAt) <= 0:
		return Down
	case time.Until(s.asideAt) <= 0:
		return Aside
	}
	return Up
}

// noteFailedName counts the name of a failed query, unless the upstream has
// answered another since it was sent.
func (h *health) noteFailedName(query []byte, started time.Time) {
	var q wire.Query
	if h.failsEveryName() || started.Before(h.lastAnswer) || !q.Parse(query) {
		return
	}
	if name := strings.ToLower(q.Question().Name.String()); !slices.Contains(h.failedNames, name) {
		h.failedNames = append(h.failedNames, name)
	}
}

// failsEveryName proves nothing without a probe, because a group's second member
// may be asked only for the names that are broken everywhere.
func (h *health) failsEveryName() bool { return len(h.failedNames) == maxFailedNames }

// gotAnswer is called for an answer to a name or a probe.
func (h *health) gotAnswer(now time.Time) {
	h.lastReply, h.failedNames = now, nil
	h.endSuspicion()
	if !h.failingSince.IsZero() {
		h.logger.Info("upstream works again", "upstream", h.name, "after", now.Sub(h.failingSince).Round(time.Second))
		h.failingSince = time.Time{}
	}
}

// gotErrorCode is called for any other DNS reply.
func (h *health) gotErrorCode(now time.Time) {
	h.lastReply = now
	if !h.failsEveryName() {
		h.endSuspicion()
	}
}

func (h *health) endSuspicion() {
	if h.suspicion.state() != Up {
		h.latency = latency{} // the old times no longer hold: it may be on another network, or slower
	}
	h.suspicion = nil
}

// probeIfSilent sends a probe, unless the upstream is suspect already or has
// replied after since.
func (h *health) probeIfSilent(since time.Time) {
	if h.suspicion != nil || h.lastReply.After(since) {
		return
	}
	if now := time.Now(); h.probeOnlyReplies < maxProbeOnlyReplies || now.Sub(h.lastReply) >= probeInterval {
		h.probe(now)
	}
}

// probeAtIntervals sends a probe, unless one has been sent lately.
func (h *health) probeAtIntervals(now time.Time) {
	if now.Sub(h.lastProbe) >= probeInterval {
		h.probe(now)
	}
}

// retestIfStale probes an upstream that was down when last tested, if that is long ago.
func (h *health) retestIfStale(now time.Time) {
	if h.suspicion.state() == Down && now.Sub(h.lastSent) >= downLifetime {
		h.suspicion.retestUntil = now.Add(h.downDelay())
		h.probe(now)
	}
}

// downDelay returns how long a probe may go unanswered before the upstream is down.
func (h *health) downDelay() time.Duration { return max(2*h.latency.overdue(), downAfter) }

func (h *health) probe(now time.Time) {
	if h.suspicion == nil {
		h.suspicion = &suspicion{since: now, asideAt: now.Add(max(h.latency.overdue(), asideAfter)), downAt: now.Add(h.downDelay())}
	}
	h.lastProbe = now
	s := h.suspicion
	h.sendInBackground(h.ctx, exchange.ProbeQuery, func(started time.Time, res result) { h.probeEnded(s, started, res) })
}

// probeEnded takes in the result of a probe that was sent because of s.
func (h *health) probeEnded(s *suspicion, started time.Time, res result) {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case res.quality == answerReply:
		// A probe is answered from the cache, so its time is usually no fair sample.
		// It is taken only after the upstream was set aside: the samples are then
		// cleared, and the link may simply be slow.
		wasSetAside := h.suspicion.state() != Up
		if h.gotAnswer(now); wasSetAside {
			h.latency.add(started, now)
		}
	case res.isReply():
		h.gotErrorCode(now)
	}
	if res.isReply() {
		h.counters.replied = true
		h.probeOnlyReplies = min(h.probeOnlyReplies+1, maxProbeOnlyReplies)
	}
	if h.suspicion == s {
		h.confirmSuspicion(res)
	}
}

// confirmSuspicion makes the upstream down, given the probe that failed.
func (h *health) confirmSuspicion(probe result) {
	cause := probe.err
	if probe.isReply() {
		cause = fmt.Errorf("it replies to every query with %s; check that it resolves names for this machine, or choose another upstream", probe.describeRejection())
	}
	h.suspicion.confirmed, h.suspicion.retestUntil, h.counters.err = true, time.Time{}, cause
	if h.failingSince.IsZero() {
		h.failingSince = h.suspicion.since
		h.logger.Warn("upstream is failing", "upstream", h.name, "error", exchange.Describe(cause))
	}
}
