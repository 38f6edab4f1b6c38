package transport

import (
	"sync"
	"time"
)

// Bounds of the wait before a reply counts as overdue.
const (
	// initialPatience applies until a round trip has been measured.
	initialPatience = 400 * time.Millisecond
	// minPatience keeps a scheduling hiccup from passing for a loss.
	minPatience = 200 * time.Millisecond
	// maxPatience leaves time to ask again before a client gives up.
	maxPatience = 900 * time.Millisecond
)

// An rttEstimator smooths round-trip times as TCP does (RFC 6298).
// The zero value is ready, and it is safe for concurrent use.
type rttEstimator struct {
	mu              sync.Mutex
	mean, deviation time.Duration
}

// observe adds one measured round trip.
func (e *rttEstimator) observe(rtt time.Duration) {
	rtt = max(rtt, 1) // a zero mean stands for no measurement
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.mean == 0 {
		e.mean, e.deviation = rtt, rtt/2
		return
	}
	// A reply's time includes the upstream's own look-up, which may take
	// seconds on the fastest link. One such name must not pass for a slow link.
	rtt = min(rtt, 2*e.mean+minPatience)
	e.deviation += ((rtt - e.mean).Abs() - e.deviation) / 4
	e.mean += (rtt - e.mean) / 8
}

// patience returns how long to wait for a reply before asking again.
func (e *rttEstimator) patience() time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.mean == 0 {
		return initialPatience
	}
	return min(max(e.mean+max(4*e.deviation, e.mean/4), minPatience), maxPatience)
}
