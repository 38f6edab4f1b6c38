package transport

import (
	"cmp"
	"context"
	"sync"
	"time"
)

// How often Fastest times a member other than the preferred one.
const (
	sampleEvery       = 25 // queries, for all such members together
	minSampleInterval = 250 * time.Millisecond
	// eagerSampleEvery applies while a member is little known or looks faster.
	eagerSampleEvery = 3
	enoughSamples    = 3
)

// compare orders members by which to ask first. Callers break a tie by the
// configured order.
func (g *Group) compare(a, b snapshot) int {
	if g.strategy != Fastest {
		return cmp.Compare(a.state, b.state)
	}
	return cmp.Or(cmp.Compare(a.state, b.state), cmp.Compare(a.cost, b.cost))
}

// choose returns the member to ask first.
func (g *Group) choose() (best *member, bestSnapshot snapshot) {
	preferred := g.preferred.Load()
	for _, m := range g.members {
		s := m.health.snapshot()
		if m == preferred {
			s.cost = costToBeat(s.cost)
		}
		if best == nil || g.compare(s, bestSnapshot) < 0 {
			best, bestSnapshot = m, s
		}
	}
	if best != preferred {
		g.preferred.Store(best)
	}
	return best, bestSnapshot
}

// costToBeat discounts the preferred member's cost, so that jitter does not
// replace it.
func costToBeat(cost time.Duration) time.Duration {
	const maxEdge = 20 * time.Millisecond
	return cost - min(cost/8+time.Millisecond, maxEdge)
}

// probeOthers sends an occasional copy of query to the members that are set aside,
// to see whether they are back, and under Fastest to the others, to time them.
func (g *Group) probeOthers(ctx context.Context, first *member, firstSnapshot snapshot, query []byte) {
	for _, m := range g.members {
		switch {
		case m == first && g.fallback == nil: // the query itself tests it
		case m.health.snapshot().state != Up:
			m.health.checkRecovery(ctx, query, firstSnapshot.state)
		case m != first && g.strategy == Fastest && m.sampler.isDue(sampleEvery*(len(g.members)-1)):
			m.health.measure(ctx, query, func(took time.Duration) {
				if took < costToBeat(firstSnapshot.cost) || m.health.snapshot().samples < enoughSamples {
					m.sampler.makeEager()
				}
			})
		}
	}
}

// A sampler decides which queries are copied to a member to time it. The zero
// value is eager: it copies one query in eagerSampleEvery.
type sampler struct {
	mu      sync.Mutex
	passed  int // queries since the last copy
	last    time.Time
	relaxed bool
}

// isDue counts a query, and reports whether to send a copy of it.
func (s *sampler) isDue(every int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.passed = min(s.passed+1, every)
	if s.passed < eagerSampleEvery || s.relaxed && (s.passed < every || time.Since(s.last) < minSampleInterval) {
		return false
	}
	s.passed, s.last, s.relaxed = 0, time.Now(), true
	return true
}

// makeEager brings the next copy forward.
func (s *sampler) makeEager() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.relaxed = false
}
