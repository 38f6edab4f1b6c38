package relay

import (
	"os"
	"runtime/debug"

	"github.com/dnsrelay/dnsrelay/hosts"
)

const (
	// garbagePercent is how much garbage may gather, as a share of the cache and
	// the working memory. The runtime's 100 would overrun twice the cache's size.
	garbagePercent = 70
	// workingMemory is about what connections and queries in flight take.
	workingMemory = 8 << 20
)

// paceCollector leaves the pace to whoever has set GOGC.
func paceCollector(cacheSize int64, tries []*hosts.Trie) {
	if os.Getenv("GOGC") != "" {
		return
	}
	var triesSize int64
	for _, trie := range tries {
		triesSize += trie.Size()
	}
	debug.SetGCPercent(gcPercent(cacheSize, triesSize))
}

// gcPercent allows no garbage on account of the tries. The runtime counts them,
// although they hold no pointers and so cost a collection nothing.
func gcPercent(cacheSize, triesSize int64) int {
	changing := cacheSize + workingMemory
	return int(max(garbagePercent*changing/(changing+triesSize), 1))
}
