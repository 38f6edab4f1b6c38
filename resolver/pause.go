package resolver

import "time"

// Pause turns all blocking off for d from now, or back on if d is 0.
// The tables' addresses still apply. [Resolver.Update] does not end a pause.
func (r *Resolver) Pause(d time.Duration) {
	end := time.Now().Add(d)
	r.pause.Store(&end)
}

// Paused returns how much of a pause is left, or 0.
func (r *Resolver) Paused() time.Duration {
	end := r.pause.Load()
	if end == nil {
		return 0
	}
	// The monotonic clock stops during a suspend, and the wall clock can be set
	// back, so the pause ends as soon as either says so.
	now := time.Now()
	left := min(end.Sub(now), end.Round(0).Sub(now))
	if left <= 0 {
		r.pause.CompareAndSwap(end, nil) // so that later queries need not read the clock
		return 0
	}
	return left
}
