package transport

import (
	"math/bits"
	"slices"
	"time"
)

const (
	// latencySamples is small, so that a change shows soon. The median is used
	// because, unlike a mean, it ignores an occasional slow name.
	latencySamples = 7
	// hedgeMargin keeps jitter on a fast link from passing for a stall.
	hedgeMargin = 25 * time.Millisecond
	// coldHedgeDelay applies until a round trip has been measured.
	coldHedgeDelay = 100 * time.Millisecond
	// An upstream that failed unreliableFailures of its last 8 queries ranks last.
	unreliableFailures = 3
)

// A window holds the latest samples.
type window struct {
	samples [latencySamples]time.Duration // the latest first
	count   int
	median  time.Duration
}

func (w *window) add(took time.Duration) {
	copy(w.samples[1:], w.samples[:])
	w.samples[0], w.count = took, min(w.count+1, latencySamples)
	sorted := w.samples
	slices.Sort(sorted[:w.count])
	w.median = sorted[(w.count-1)/2]
}

// A latency records how fast and how reliably an upstream has answered lately.
// Only answers are timed, or an upstream that refuses everything would look fast.
type latency struct {
	all window
	// usual takes only one of the late answers that overlap. Otherwise a burst of
	// stalls would become the usual time, and the next would not be hedged.
	usual    window
	lastLate time.Time // when the latest late answer in usual came
	failures uint8     // a bit for each of the last 8 queries
}

func (s *latency) answered(started, now time.Time) {
	s.failures <<= 1
	s.add(started, now)
}

func (s *latency) failed() { s.failures = s.failures<<1 | 1 }

// cancelled records a query that was given up. Its time is only a lower bound, so
// it counts only if it shows the upstream to be slower than thought.
func (s *latency) cancelled(started, now time.Time) {
	if s.all.count > 0 && now.Sub(started) > s.all.median {
		s.add(started, now)
	}
}

func (s *latency) add(started, now time.Time) {
	took := now.Sub(started)
	s.all.add(took)
	if took > s.hedgeDelay() {
		if started.Before(s.lastLate) {
			return
		}
		s.lastLate = now
	}
	s.usual.add(took)
}

// overdue returns the wait after which a reply is later than usual.
func (s *latency) overdue() time.Duration {
	if s.usual.count == 0 {
		return coldHedgeDelay
	}
	return s.usual.median + s.usual.median/2 + hedgeMargin
}

// hedgeDelay is overdue, but does not trust one long sample. That may have been a
// stall, or a probe that queued behind one.
func (s *latency) hedgeDelay() time.Duration {
	if s.usual.count == 1 {
		return min(s.overdue(), coldHedgeDelay)
	}
	return s.overdue()
}

// cost ranks upstreams, lowest first: those measured by their median, then those
// not yet measured, then the unreliable.
func (s *latency) cost() time.Duration {
	const unknown, unreliable = time.Minute, time.Hour
	cost := s.all.median
	if s.all.count == 0 {
		cost = unknown
	}
	if bits.OnesCount8(s.failures) >= unreliableFailures {
		cost += unreliable
	}
	return cost
}
