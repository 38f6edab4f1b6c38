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

	// Each save writes the whole cache, and routers keep it on flash that wears out. So
	// the interval between saves grows with the cache, by a minute for each
	// bytesPerMinute.
	minSaveInterval = time.Minute
	maxSaveInterval = time.Hour
	bytesPerMinute  = 512 << 10
)

// KeepCache loads c from the directory, and saves it there periodically. Errors are
// logged, and never stop the relay. stop saves for the last time, and may be called more
// than once.
func (d *Dir) KeepCache(c *cache.Cache, log *slog.Logger) (stop func()) {
	s := &cacheSaver{dir: d, cache: c, log: log.With("file", d.Path(cacheFile))}
	s.load()

	stopping := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() { s.run(stopping) })
	return sync.OnceFunc(func() {
		close(stopping)
		running.Wait()
	})
}

type cacheSaver struct {
	dir   *Dir
	cache *cache.Cache
	log   *slog.Logger

	saved   uint64 // the cache's count of changes that the file reflects
	failure string // why the last save failed, if it did
}

func (s *cacheSaver) load() {
	err := s.dir.Read(cacheFile, s.cache.Load)
	stats := s.cache.Stats()
	s.saved = stats.Changes
	if err == nil {
		s.log.Info("restored the cache", "entries", stats.Entries)
	} else if !errors.Is(err, fs.ErrNotExist) {
		s.log.Warn("cannot restore the cache, so it starts empty", "error", err)
	}
}

func (s *cacheSaver) run(stopping <-chan struct{}) {
	for {
		select {
		case <-time.After(saveInterval(s.cache.Stats().Bytes)):
			s.save()
		case <-stopping:
			s.save()
			return
		}
	}
}

func saveInterval(cacheBytes int64) time.Duration {
	minutes := min(cacheBytes/bytesPerMinute, int64(maxSaveInterval/time.Minute))
	return max(time.Duration(minutes)*time.Minute, minSaveInterval)
}

// save writes the cache, unless the file has it already.
func (s *cacheSaver) save() {
	// Read the count before saving, so that a change made meanwhile causes another save.
	changes := s.cache.Stats().Changes
	if changes == s.saved {
		return
	}
	if err := s.dir.Replace(cacheFile, s.cache.Save); err != nil {
		if err.Error() != s.failure {
			s.log.Warn("cannot save the cache", "error", err)
		}
		s.failure = err.Error()
		return
	}
	if s.failure != "" {
		s.log.Info("the cache is being saved again")
	}
	s.saved, s.failure = changes, ""
}
