package relay

import "testing"

func TestGarbageFollowsTheCachesBudget(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		name                     string
		cache, live, least, most int64 // in MiB; the last two bound the garbage
	}{
		{"no cache", 0, 4, 2, 4},
		{"an empty cache", 32, 4, 12, 32},
		{"a full cache", 32, 37, 16, 27},
		{"a full cache and a million names", 32, 62, 16, 27},
		{"a large cache, empty", 64 << 10, 4, 4, 32},
		{"a large cache, full", 64 << 10, 64 << 10, 32 << 10, 60 << 10},
		{"a heap far larger than the cache", 32, 1000, 200, 300},
	} {
		if garbage := c.live * int64(gcPercent(c.cache*mib, c.live*mib)) / 100; garbage < c.least || garbage > c.most {
			t.Errorf("%s: room for %d MiB of garbage, want %d to %d", c.name, garbage, c.least, c.most)
		}
	}
}
