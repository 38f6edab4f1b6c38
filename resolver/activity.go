package resolver

import (
	"sync/atomic"
	"time"
)

const (
	// activityTick is how often the work that is done for active clients runs.
	activityTick = time.Second
	// quietAfter this long without a query, clients are no longer active.
	quietAfter = 4 * time.Minute
)

// The states of an activity.
const (
	quiet    = iota // its timer is stopped
	notAsked        // since the last tick
	askedSince
)

// An activity decides whether clients are active. That is the condition for all that the
// resolver does unasked, so a quiet one has no timer and sends nothing.
type activity struct {
	state           atomic.Int32
	idleTicks       atomic.Int32
	timer           *time.Timer
	onTick, onQuiet func()
}

func newActivity(onTick, onQuiet func()) *activity {
	a := &activity{onTick: onTick, onQuiet: onQuiet}
	a.timer = time.AfterFunc(quietAfter, a.tick)
	a.timer.Stop()
	return a
}

// noteQuery writes once a tick at most, as a write takes the cache line from the other cores.
func (a *activity) noteQuery() {
	if a.state.Load() != askedSince && a.state.Swap(askedSince) == quiet {
		a.timer.Reset(time.Millisecond) // the first tick, off the query's goroutine
	}
}

func (a *activity) tick() {
	if a.state.Swap(notAsked) == askedSince {
		a.idleTicks.Store(0)
	} else if a.idleTicks.Add(1) >= int32(quietAfter/activityTick) && a.state.CompareAndSwap(notAsked, quiet) {
		a.onQuiet()
		return
	}
	a.onTick()
	a.timer.Reset(activityTick)
}

// whileActive is the work of each tick.
func (r *Resolver) whileActive() {
	r.warmer.admission.refill()
	if hook := r.current.Load().WhileActive; hook != nil {
		hook()
	}
}
