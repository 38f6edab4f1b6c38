package lists

import (
	"runtime/debug"
	"time"
)

// maxMemory bounds the tries of all sources together.
const maxMemory = 2 << 30

// releaseDelay gives queries under way time to finish with a replaced trie.
const releaseDelay = 10 * time.Second

func (k *Keeper) noteGarbage() {
	select {
	case k.garbage <- struct{}{}:
	default:
	}
}

// releaseMemory gives replaced tries back to the system. Left alone, the runtime
// would keep them until the heap had doubled, which an idle relay's never does.
func (k *Keeper) releaseMemory() {
	again := time.After(releaseDelay) // to free the garbage of Open, and the previous Keeper's tries
	for {
		select {
		case <-k.garbage:
			again = time.After(releaseDelay)
		case <-again:
		case <-k.ctx.Done():
			return
		}
		debug.FreeOSMemory()
	}
}
