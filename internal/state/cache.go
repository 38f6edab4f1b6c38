package state

import (
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
)

const (
	cacheFile = "cache.bin"

	// Each save writes the whole cache, and routers keep it on flash that wears
	// out. So the pause between two saves grows with the cache.
	shortestPause  = time.Minute
	longestPause   = time.Hour
	bytesPerMinute = 512 << 10
)

// KeepCache fills c from the directory, and saves it there now and then. Trouble
// with the file is logged, and never stops the relay. The function that it
// returns saves for the last time, and may be called more than once.
func (d *Dir) KeepCache(c *cache.Cache, log *slog.Logger) (stop func()) {
	k := &keeper{dir: d, cache: c, log: log.With("file", d.Path(cacheFile))}
	k.load()

	stopping := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() { k.run(stopping) })
	return sync.OnceFunc(func() {
		close(stopping)
		running.Wait()
	})
}

type keeper struct {
	dir   *Dir
	cache *cache.Cache
	log   *slog.Logger

	saved   uint64 // the cache's count of changes that the file reflects
	failure string // why the last save failed, if it did
}

func (k *keeper) load() {
	err := k.dir.Read(cacheFile, k.cache.Load)
	stats := k.cache.Stats()
	k.saved = stats.Changes
	if err == nil {
		k.log.Info("restored the cache", "entries", stats.Entries)
	} else if !errors.Is(err, fs.ErrNotExist) {
		k.log.Warn("cannot restore the cache, so it starts empty", "error", err)
	}
}

func (k *keeper) run(stopping <-chan struct{}) {
	for {
		select {
		case <-time.After(pause(k.cache.Stats().Bytes)):
			k.save()
		case <-stopping:
			k.save()
			return
		}
	}
}

func pause(cacheBytes int64) time.Duration {
	minutes := min(cacheBytes/bytesPerMinute, int64(longestPause/time.Minute))
	return max(time.Duration(minutes)*time.Minute, shortestPause)
}

// save writes the cache, unless the file has it already.
func (k *keeper) save() {
	// Counted first, so that a change made during the save calls for another.
	changes := k.cache.Stats().Changes
	if changes == k.saved {
		return
	}
	if err := k.dir.Replace(cacheFile, k.cache.Save); err != nil {
		if err.Error() != k.failure {
			k.log.Warn("cannot save the cache", "error", err)
		}
		k.failure = err.Error()
		return
	}
	if k.failure != "" {
		k.log.Info("the cache is being saved again")
	}
	k.saved, k.failure = changes, ""
}
