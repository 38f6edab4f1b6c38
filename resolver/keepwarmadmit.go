package resolver

import (
	"sync/atomic"
	"time"
)

// This file decides which names get a place among those that are kept warm.

const (
	// admissionBurst names of each kind are admitted at once, and then one for each activityTick.
	admissionBurst = 200
	// A name that has not been asked for unwantedAfter gives way to any other. With a
	// long TTL, it would hold its place for days.
	unwantedAfter = time.Hour
	// evictionSample is how many names are looked at for one to drop.
	evictionSample = 16
)

// An admission bounds what a flood of names costs. Those that recur have an allowance
// of their own, which a flood of one-off names leaves alone.
type admission struct{ oneOff, recurring allowance }

// An allowance is a token bucket that needs neither a lock nor a clock. It starts full.
type allowance struct{ spent atomic.Int32 }

func (a *allowance) take() bool {
	spent := a.spent.Load()
	for spent < admissionBurst && !a.spent.CompareAndSwap(spent, spent+1) {
		spent = a.spent.Load()
	}
	return spent < admissionBurst
}

// refill has only one caller at a time.
func (a *admission) refill() {
	for _, kind := range []*allowance{&a.oneOff, &a.recurring} {
		if kind.spent.Load() > 0 {
			kind.spent.Add(-1)
		}
	}
}

// makeRoom reports whether there is a place for one more name. It may drop one that is
// unwanted, or for a name that recurs, one that was asked only once. The caller holds w.mu.
func (w *warmer) makeRoom(limit int, recurs bool) bool {
	if len(w.names) < limit {
		return true
	}
	tries, now := evictionSample, w.now()
	for _, n := range w.names {
		if recurs && n.asks == 1 || now.Sub(n.lastAsked) >= unwantedAfter {
			w.drop(n)
			return true
		}
		if tries--; tries == 0 {
			break
		}
	}
	return false
}
