package cache

import (
	"sync"
	"sync/atomic"
	"time"
)

// clockJitter is how far two clocks that are read in turn may seem to drift.
const clockJitter = 100 * time.Millisecond

// A clock tells the time that has passed, suspends included, and never runs back.
//
// The monotonic clock stops during a suspend, and the wall clock can be set
// back. So this one follows the monotonic clock, and adds each forward jump of
// the wall clock. Setting the time ahead then ages entries early, which is harmless.
type clock struct {
	read func() (wall, monotonic time.Duration)

	mu     sync.Mutex
	gap    atomic.Int64 // wall minus monotonic, as last seen
	leaped atomic.Int64
}

func systemClock() func() (wall, monotonic time.Duration) {
	start := time.Now()
	return func() (wall, monotonic time.Duration) {
		now := time.Now()
		return time.Duration(now.UnixNano() - start.UnixNano()), now.Sub(start)
	}
}

func (c *clock) now() time.Duration {
	wall, monotonic := c.read()
	if (wall - monotonic - time.Duration(c.gap.Load())).Abs() > clockJitter {
		c.noteLeap()
	}
	return monotonic + time.Duration(c.leaped.Load())
}

func (c *clock) noteLeap() {
	c.mu.Lock()
	defer c.mu.Unlock()
	wall, monotonic := c.read()
	gap := int64(wall - monotonic)
	c.leaped.Add(max(gap-c.gap.Load(), 0))
	c.gap.Store(gap)
}
