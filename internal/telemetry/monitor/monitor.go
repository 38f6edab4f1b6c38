// Package monitor keeps a bounded account of the queries, in memory: totals, a
// timeline, the most frequent names and clients, and the latest queries.
//
// A query only bumps the totals and goes into a journal. The rest is summed up
// from the journal in small batches, by a query that finds the summary unlocked,
// so an answer never waits for a reader.
package monitor

import (
	"math"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	// MaxRecent is the size of a journal that only a monitor reads.
	MaxRecent = 4096

	// Every sumEvery-th query adds up to maxBatch records to the summary. The batch
	// is larger, to catch up on the turns at which the summary was locked.
	sumEvery = 32
	maxBatch = 4 * sumEvery
)

// A Monitor is safe for concurrent use.
type Monitor struct {
	counters counters
	journal  *journal.Journal

	mu      sync.Mutex // guards the next three; Observe never waits for it
	summed  journal.Cursor
	summary *Summary
	first   journal.Cursor // before the queries that are shown

	hitCounter hitCounter

	closeOnce sync.Once
	closed    chan struct{}
}

// New returns a monitor that fills j.
func New(j *journal.Journal, isUnique Judge) *Monitor {
	return &Monitor{journal: j, summary: NewSummary(), hitCounter: hitCounter{isUnique: isUnique, hits: HitsBySource{}}, closed: make(chan struct{})}
}

// Observe accounts for a query. It neither allocates nor waits.
func (m *Monitor) Observe(e resolver.Event) {
	m.counters.add(&e)
	if m.journal.Add(&e)%sumEvery == 0 && m.mu.TryLock() {
		m.journal.Read(&m.summed, maxBatch, m.sum)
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

func (m *Monitor) sum(r *journal.Record) { m.summary.Add(&r.Event) }

// Activity is [Summary.Activity]. For one client it goes only as far back as the journal.
func (m *Monitor) Activity(span time.Duration, client search.Client) api.Activity {
	if !client.IsEveryone() {
		own, filter := NewSummary(), search.Filter{Client: client}
		m.journal.Read(m.start(), math.MaxInt, func(r *journal.Record) {
			if filter.Matches(new(r.Query())) {
				own.Add(&r.Event)
			}
		})
		return own.Activity(span)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.journal.Read(&m.summed, math.MaxInt, m.sum)
	return m.summary.Activity(span)
}

// Forget stops showing the queries so far. The totals stay.
func (m *Monitor) Forget() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.first = m.journal.End()
	m.summed, m.summary = m.first, NewSummary()
}

func (m *Monitor) start() *journal.Cursor {
	m.mu.Lock()
	defer m.mu.Unlock()
	return new(m.first)
}

// Close ends every call of Follow and CountHits. All else goes on working.
func (m *Monitor) Close() { m.closeOnce.Do(func() { close(m.closed) }) }
