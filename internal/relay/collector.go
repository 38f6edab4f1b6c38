package relay

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
)

var (
	pacedCacheSize atomic.Int64 // the last given, as a start may be tried with other settings
	startPacing    sync.Once
)

// paceCollector sets the garbage collector's target from the cache's budget, for
// the life of the process, unless GOGC is set. By default the runtime lets the heap
// double between collections. That takes twice the budget when the cache is full,
// collects too often while it is empty, and doubles the cost of large lists.
func paceCollector(cacheSize int64) {
	if os.Getenv("GOGC") == "" {
		pacedCacheSize.Store(cacheSize)
		startPacing.Do(paceAfterNextCollection)
	}
}

func paceAfterNextCollection() {
	// The next collection frees this object, which runs the cleanup. It holds a pointer,
	// because the runtime packs tiny objects without one together and frees them late.
	runtime.AddCleanup(new(*byte), func(cacheSize *atomic.Int64) {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(live)
		debug.SetGCPercent(gcPercent(cacheSize.Load(), int64(live[0].Value.Uint64())))
		paceAfterNextCollection()
	}, &pacedCacheSize)
}

// gcPercent has a floor, so that a heap that has outgrown the cache is not collected without pause.
func gcPercent(cacheSize, live int64) int {
	const least, most = 25, 400
	garbage := cacheSize*7/10 + 3<<20
	return int(min(max(100*garbage/max(live, 1), least), most))
}
