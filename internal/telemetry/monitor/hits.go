package monitor

import (
	"context"
	"maps"
	"math"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A Judge reports whether no other list would have blocked a query. It may take a while.
type Judge func(*resolver.Event) (unique bool)

// Hits are the queries that a source of rules blocked, and those of them that no other would have.
type Hits struct{ All, Unique uint64 }

// HitsBySource has the hits of each source of rules.
type HitsBySource map[string]Hits

// Add counts e if it was blocked.
func (by HitsBySource) Add(e *resolver.Event, isUnique Judge) {
	if e.Outcome != resolver.Blocked {
		return
	}
	hits := by[e.Source]
	if hits.All++; isUnique(e) {
		hits.Unique++
	}
	by[e.Source] = hits
}

// A hitCounter is a reader of its own, since judging is too slow for a query to take a turn at it.
type hitCounter struct {
	isUnique Judge

	mu     sync.Mutex
	cursor journal.Cursor
	hits   HitsBySource
}

// Hits returns those since the start.
func (m *Monitor) Hits() HitsBySource {
	c := &m.hitCounter
	c.mu.Lock()
	defer c.mu.Unlock()
	m.journal.Read(&c.cursor, math.MaxInt, func(r *journal.Record) { c.hits.Add(&r.Event, c.isUnique) })
	return maps.Clone(c.hits)
}

// CountHits keeps the hits up with the journal until Close.
func (m *Monitor) CountHits() {
	for ctx := context.Background(); ; {
		added := m.journal.Added()
		m.Hits()
		if m.wait(ctx, nil, followPause) || m.wait(ctx, added, time.Hour) {
			return
		}
	}
}
