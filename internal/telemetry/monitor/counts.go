package monitor

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	outcomes = int(resolver.Stale) + 1

	// OtherRcode stands for itself and all higher codes.
	OtherRcode = wire.BadVers + 1

	us, ms = time.Microsecond, time.Millisecond
)

// LatencyBounds are the inclusive upper bounds of a histogram's buckets.
var LatencyBounds = [...]time.Duration{
	2500 * time.Nanosecond, 5 * us, 10 * us, 25 * us, 50 * us, 100 * us, 250 * us, 500 * us,
	ms, 2500 * us, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, 500 * ms,
	time.Second, 2500 * ms, 5 * time.Second, 10 * time.Second,
}

// A Histogram counts replies by LatencyBounds. Its last bucket has the slower ones.
type Histogram [len(LatencyBounds) + 1]uint64

func bucketOf(d time.Duration) int {
	for i := range LatencyBounds { // most replies are hits, which end this at once
		if d <= LatencyBounds[i] {
			return i
		}
	}
	return len(LatencyBounds)
}

// percentile returns milliseconds, taking replies to be spread evenly in their bucket.
func (h *Histogram) percentile(share float64) float64 {
	var total uint64
	for _, n := range h {
		total += n
	}
	if total == 0 {
		return 0
	}
	rank, estimate := share*float64(total), time.Duration(0)
	for i, bound := range LatencyBounds {
		n := float64(h[i])
		if rank <= n {
			estimate += time.Duration(math.Round(float64(bound-estimate) * rank / n))
			break
		}
		rank, estimate = rank-n, bound
	}
	return float64(estimate) / float64(ms)
}

// Counts are the exact figures since the start.
type Counts struct {
	Replies [outcomes][OtherRcode + 1]uint64 // by outcome and response code
	Latency Histogram
	Seconds float64 // that all replies took together
}

type counters struct {
	replies [outcomes][OtherRcode + 1]atomic.Uint64
	latency [len(Histogram{})]atomic.Uint64
	nanos   atomic.Uint64
}

func (c *counters) add(e *resolver.Event) {
	c.replies[e.Outcome][min(e.Rcode, OtherRcode)].Add(1)
	c.latency[bucketOf(e.Duration)].Add(1)
	c.nanos.Add(uint64(e.Duration))
}

// Counts returns the figures behind Totals.
func (m *Monitor) Counts() Counts {
	c := Counts{Seconds: float64(m.counters.nanos.Load()) / float64(time.Second)}
	for outcome := range c.Replies {
		for rcode := range c.Replies[outcome] {
			c.Replies[outcome][rcode] = m.counters.replies[outcome][rcode].Load()
		}
	}
	for i := range c.Latency {
		c.Latency[i] = m.counters.latency[i].Load()
	}
	return c
}

// A tally counts the queries of some stretch of time.
type tally struct {
	outcomes [outcomes]uint64
	latency  Histogram
}

func (t *tally) totals() api.Totals {
	totals := api.Totals{
		Outcomes: make(map[string]uint64, outcomes),
		Latency:  api.Latency{P50: t.latency.percentile(0.5), P95: t.latency.percentile(0.95), P99: t.latency.percentile(0.99)},
	}
	for outcome, n := range t.outcomes {
		totals.Outcomes[resolver.Outcome(outcome).String()] = n
		totals.Total += n
	}
	if hits := t.outcomes[resolver.Cached] + t.outcomes[resolver.Stale]; hits > 0 {
		totals.HitRate = float64(hits) / float64(hits+t.outcomes[resolver.Relayed])
	}
	return totals
}
