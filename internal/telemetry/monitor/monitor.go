// Package monitor keeps a bounded account of the queries, in memory: totals, a
// timeline, the most frequent names and clients, and the latest queries.
//
// A query only bumps the totals and goes into a journal. The rest is summed up
// from the journal in small batches, by a query that finds the history unlocked,
// so the package needs no goroutine and an answer never waits for a reader.
package monitor

import (
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	// MaxRecent is how many of the latest queries are kept.
	MaxRecent = 4096

	// Every sumEvery-th query adds up to maxBatch records to the history. The batch
	// is larger, to catch up on the turns at which the history was locked.
	sumEvery = 32
	maxBatch = 4 * sumEvery
)

// A Monitor is safe for concurrent use.
type Monitor struct {
	counters counters
	journal  *journal.Journal

	mu      sync.Mutex // guards summed and history; Observe never waits for it
	summed  journal.Cursor
	history *history

	closeOnce sync.Once
	closed    chan struct{}
}

// New returns an empty monitor.
func New() *Monitor {
	return &Monitor{journal: journal.New(MaxRecent), history: newHistory(), closed: make(chan struct{})}
}

// Observe accounts for a query. It neither allocates nor waits.
func (m *Monitor) Observe(e resolver.Event) {
	m.counters.add(&e)
	if m.journal.Add(&e)%sumEvery == 0 && m.mu.TryLock() {
		m.journal.Read(&m.summed, maxBatch, m.history.add)
		m.mu.Unlock()
	}
}

// Totals sums up all queries since the start.
func (m *Monitor) Totals() api.Totals {
	counts := m.Counts()
	t := tally{latency: counts.Latency}
	for outcome, byRcode := range counts.Replies {
		for _, n := range byRcode {
			t.outcomes[outcome] += n
		}
	}
	return t.totals()
}

// Activity describes the shortest of the spans 5m, 1h and 24h that covers span, or else the longest.
func (m *Monitor) Activity(span time.Duration) api.Activity {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.journal.Read(&m.summed, MaxRecent, m.history.add)
	return m.history.activity(spanFor(span), time.Now().Unix())
}

// Close ends every call of Follow. All else goes on working.
func (m *Monitor) Close() { m.closeOnce.Do(func() { close(m.closed) }) }
