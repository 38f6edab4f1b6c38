package transport

import (
	"cmp"
	"sync"
	"time"
)

// How often Fastest times a member that is not the favourite.
const (
	sampleEvery       = 25 // queries, for all such members together
	minSampleInterval = 250 * time.Millisecond
	// eagerSampleEvery applies while a member is little known or looks faster.
	eagerSampleEvery = 3
	enoughSamples    = 3
)

// compare orders members by which to ask first. Of equals, that is the one given first.
func (g *Group) compare(a, b status) int {
	if g.strategy != Fastest {
		return cmp.Compare(a.standing, b.standing)
	}
	return cmp.Or(cmp.Compare(a.standing, b.standing), cmp.Compare(a.cost, b.cost))
}

// choose returns the member to ask first.
func (g *Group) choose() (best *member, bestStatus status) {
	favourite := g.favourite.Load()
	for _, m := range g.members {
		s := m.health.status()
		if m == favourite {
			s.cost = costToBeat(s.cost)
		}
		if best == nil || g.compare(s, bestStatus) < 0 {
			best, bestStatus = m, s
		}
	}
	if best != favourite {
		g.favourite.Store(best)
	}
	return best, bestStatus
}

// costToBeat gives the favourite an edge, so that jitter does not replace it.
func costToBeat(cost time.Duration) time.Duration {
	const maxEdge = 20 * time.Millisecond
	return cost - min(cost/8+time.Millisecond, maxEdge)
}

// watchOthers keeps up with the members that query passes over.
func (g *Group) watchOthers(first *member, firstStatus status, query []byte) {
	for _, m := range g.members {
		switch {
		case m == first && g.fallback == nil: // the query itself waits for it
		case m.health.status().standing != standingUp:
			m.health.passedOver(query, firstStatus.standing)
		case m != first && g.strategy == Fastest && m.sampling.isDue(sampleEvery*(len(g.members)-1)):
			m.health.measure(query, func(took time.Duration) {
				if took < costToBeat(firstStatus.cost) || m.health.status().samples < enoughSamples {
					m.sampling.hurry()
				}
			})
		}
	}
}

// A sampling paces the copies that time a member. The zero value is eager.
type sampling struct {
	mu      sync.Mutex
	passed  int // queries since the last copy
	last    time.Time
	relaxed bool
}

// isDue counts a query, and reports whether to send a copy of it.
func (s *sampling) isDue(every int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.passed = min(s.passed+1, every)
	if s.passed < eagerSampleEvery || s.relaxed && (s.passed < every || time.Since(s.last) < minSampleInterval) {
		return false
	}
	s.passed, s.last, s.relaxed = 0, time.Now(), true
	return true
}

// hurry brings the next copy forward.
func (s *sampling) hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.relaxed = false
}
