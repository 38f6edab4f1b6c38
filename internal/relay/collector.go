package relay

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// PaceCollector sizes the garbage that may gather by the cache's budget, for the
// life of the process, unless GOGC is set. The runtime would go by the heap in
// use. That overruns twice the budget when the cache is full, collects needlessly
// often while it is not, and lets large lists earn as much garbage as they weigh.
func PaceCollector(cacheSize int64) {
	if os.Getenv("GOGC") == "" {
		paceAfterNextCollection(cacheSize)
	}
}

func paceAfterNextCollection(cacheSize int64) {
	// An object with a pointer never shares its allocation, and so goes at once.
	runtime.AddCleanup(new(*byte), func(cacheSize int64) {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(live)
		debug.SetGCPercent(gcPercent(cacheSize, int64(live[0].Value.Uint64())))
		paceAfterNextCollection(cacheSize)
	}, cacheSize)
}

// gcPercent has a floor, so that a heap that has outgrown the cache is not collected without pause.
func gcPercent(cacheSize, live int64) int {
	const least, most = 25, 400
	garbage := cacheSize*7/10 + 3<<20
	return int(min(max(100*garbage/max(live, 1), least), most))
}
