package resolver

import "time"

// Suspend moves the warmer's wall clock ahead by d, and leaves its timers as they are.
func (r *Resolver) Suspend(d time.Duration) {
	r.warmer.mu.Lock()
	defer r.warmer.mu.Unlock()
	before := r.warmer.now
	r.warmer.now = func() time.Time { return before().Add(d) }
}
