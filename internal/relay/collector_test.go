package relay

import "testing"

func TestListsEarnNoGarbage(t *testing.T) {
	const mib = 1 << 20
	for _, cache := range []int64{0, 32 * mib, 64 << 30} {
		without := (cache + workingMemory) * int64(gcPercent(cache, 0)) / 100
		for _, tries := range []int64{mib, 25 * mib, 250 * mib} {
			with := (cache + workingMemory + tries) * int64(gcPercent(cache, tries)) / 100
			if with > without || with < without/2 {
				t.Errorf("cache %d, tries %d: room for %d bytes of garbage, and %d without the tries", cache, tries, with, without)
			}
		}
	}
	if percent := gcPercent(0, 2<<30); percent < 1 {
		t.Errorf("the largest tries give %d%%, which would collect without pause", percent)
	}
}
