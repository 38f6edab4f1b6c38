package exchange

import (
	"sync"
	"time"
)

// Bounds of the retransmission time-out (RTO): the wait before a reply is overdue.
const (
	// initialRTO applies until a round trip has been measured.
	initialRTO = 400 * time.Millisecond
	// minRTO keeps a short scheduling delay from being taken for a loss.
	minRTO = 200 * time.Millisecond
	// MaxRTO leaves time to ask again before a client gives up.
	MaxRTO = 900 * time.Millisecond
)

// An RTT smooths round-trip times as TCP does (RFC 6298).
// The zero value is ready, and it is safe for concurrent use.
type RTT struct {
	mu              sync.Mutex
	mean, deviation time.Duration
}

// Observe adds one measured round trip.
func (e *RTT) Observe(rtt time.Duration) {
	rtt = max(rtt, 1) // a zero mean stands for no measurement
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.mean == 0 {
		e.mean, e.deviation = rtt, rtt/2
		return
	}
	// A reply's time includes the upstream's own look-up, which may take seconds on
	// the fastest link. The cap keeps one such name from making the link look slow.
	rtt = min(rtt, 2*e.mean+minRTO)
	e.deviation += ((rtt - e.mean).Abs() - e.deviation) / 4
	e.mean += (rtt - e.mean) / 8
}

// RTO returns how long to wait for a reply before asking again.
func (e *RTT) RTO() time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.mean == 0 {
		return initialRTO
	}
	return min(max(e.mean+max(4*e.deviation, e.mean/4), minRTO), MaxRTO)
}
