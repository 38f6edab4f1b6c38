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

	// OtherOutcome counts every outcome that has no counter of its own, so that
	// a new one in package resolver cannot index out of range.
	OtherOutcome = resolver.Outcome(outcomes)
	// OtherRcode counts itself and all higher codes.
	OtherRcode = wire.BadVers + 1

	us, ms = time.Microsecond, time.Millisecond
)

// OutcomeLabel returns the name under which outcome is counted.
func OutcomeLabel(outcome resolver.Outcome) string {
	if outcome >= OtherOutcome {
		return "other"
	}
	return outcome.String()
}

// LatencyBounds are the inclusive upper bounds of a histogram's buckets.
var LatencyBounds = [...]time.Duration{
	2500 * time.Nanosecond, 5 * us, 10 * us, 25 * us, 50 * us, 100 * us, 250 * us, 500 * us,
	ms, 2500 * us, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, 500 * ms,
	time.Second, 2500 * ms, 5 * time.Second, 10 * time.Second,
}

// A Histogram counts replies by LatencyBounds. Its last bucket has the slower ones.
type Histogram [len(LatencyBounds) + 1]uint64

func bucketOf(d time.Duration) int {
	for i := range LatencyBounds { // a linear search, as most replies are hits and in the first buckets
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
	Replies [OtherOutcome + 1][OtherRcode + 1]uint64 // by outcome and response code
	Latency Histogram
	Seconds float64 // the sum of all replies' durations
}

type counters struct {
	replies [OtherOutcome + 1][OtherRcode + 1]atomic.Uint64
	latency [len(Histogram{})]atomic.Uint64
	nanos   atomic.Uint64

	verdicts [resolver.Bogus + 1]atomic.Uint64
}

func (c *counters) add(e *resolver.Event) {
	c.replies[min(e.Outcome, OtherOutcome)][min(e.Rcode, OtherRcode)].Add(1)
	c.latency[bucketOf(e.Duration)].Add(1)
	c.nanos.Add(uint64(e.Duration))
	if e.DNSSEC != resolver.Unvalidated && int(e.DNSSEC) < len(c.verdicts) {
		c.verdicts[e.DNSSEC].Add(1)
	}
}

// Verdicts counts the replies since the start that were validated.
func (m *Monitor) Verdicts() (secure, insecure, bogus uint64) {
	counts := &m.counters.verdicts
	return counts[resolver.Secure].Load(), counts[resolver.Insecure].Load(), counts[resolver.Bogus].Load()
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
	outcomes [OtherOutcome + 1]uint64
	latency  Histogram
}

func (t *tally) totals() api.Totals {
	totals := api.Totals{
		Outcomes: make(map[string]uint64, outcomes),
		Latency:  api.Latency{P50: t.latency.percentile(0.5), P95: t.latency.percentile(0.95), P99: t.latency.percentile(0.99)},
	}
	for outcome, n := range t.outcomes {
		if outcome < outcomes || n > 0 {
			totals.Outcomes[OutcomeLabel(resolver.Outcome(outcome))] = n
		}
		totals.Total += n
	}
	if hits := t.outcomes[resolver.Cached] + t.outcomes[resolver.Stale]; hits > 0 {
		totals.HitRate = float64(hits) / float64(hits+t.outcomes[resolver.Relayed])
	}
	return totals
}
