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

// A latency records how fast and how reliably an upstream has answered lately.
// Only answers are timed, or an upstream that refuses everything would look fast.
type latency struct {
	samples  [latencySamples]time.Duration // the latest first
	count    int
	median   time.Duration
	failures uint8 // a bit for each of the last 8 queries
}

func (s *latency) answered(took time.Duration) {
	s.failures <<= 1
	s.add(took)
}

func (s *latency) failed() { s.failures = s.failures<<1 | 1 }

// atLeast records a query that was cancelled after took. That is only a lower
// bound, so it counts only if it shows the upstream to be slower than thought.
func (s *latency) atLeast(took time.Duration) {
	if s.count > 0 && took > s.median {
		s.add(took)
	}
}

func (s *latency) add(took time.Duration) {
	copy(s.samples[1:], s.samples[:])
	s.samples[0], s.count = took, min(s.count+1, latencySamples)
	sorted := s.samples
	slices.Sort(sorted[:s.count])
	s.median = sorted[(s.count-1)/2]
}

// hedgeDelay returns the wait after which a reply is later than usual.
func (s *latency) hedgeDelay() time.Duration {
	if s.count == 0 {
		return coldHedgeDelay
	}
	return s.median + s.median/2 + hedgeMargin
}

// cost ranks upstreams, lowest first: those measured by their median, then those
// not yet measured, then the unreliable.
func (s *latency) cost() time.Duration {
	const unknown, unreliable = time.Minute, time.Hour
	cost := s.median
	if s.count == 0 {
		cost = unknown
	}
	if bits.OnesCount8(s.failures) >= unreliableFailures {
		cost += unreliable
	}
	return cost
}
