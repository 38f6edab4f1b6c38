package state

import (
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A kept is a cache under KeepCache, with its log.
type kept struct {
	t     *testing.T
	cache *cache.Cache
	stop  func()

	mu  sync.Mutex
	log strings.Builder
}

func keep(t *testing.T, d *Dir) *kept {
	k := &kept{t: t, cache: cache.New(cache.Options{MaxBytes: 1 << 20})}
	k.stop = d.KeepCache(k.cache, slog.New(slog.NewTextHandler(k, nil)))
	t.Cleanup(k.stop)
	return k
}

func (k *kept) Write(p []byte) (int, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.log.Write(p)
}

func (k *kept) put(text string) {
	name, err := wire.ParseName(text)
	must(k.t, err)
	var builder wire.Builder
	builder.Reset(wire.NXDomain, false)
	k.cache.Put(cache.Key{Question: wire.Question{Name: name, Type: wire.TypeA}}, builder.Answer(nil), 24*time.Hour)
}

func (k *kept) wantEntries(want int) {
	k.t.Helper()
	if got := k.cache.Stats().Entries; got != want {
		k.t.Errorf("the cache has %d entries, want %d", got, want)
	}
}

func (k *kept) wantLogged(part string, times int) {
	k.t.Helper()
	k.mu.Lock()
	defer k.mu.Unlock()
	if strings.Count(k.log.String(), part) != times {
		k.t.Errorf("want %q %d times in the log:\n%s", part, times, &k.log)
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestStopSavesTheCache(t *testing.T) {
	d := open(t, t.TempDir())
	k := keep(t, d)
	k.put("a.example")
	k.stop()
	k.wantLogged("WARN", 0)
	keep(t, d).wantEntries(1)
}

func TestCacheIsSavedNowAndThen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := open(t, t.TempDir())
		k := keep(t, d)
		k.put("a.example")
		pass(time.Minute - time.Second)
		wantFiles(t, d.path)
		pass(time.Second)
		keep(t, d).wantEntries(1)
		k.put("b.example")
		pass(time.Minute)
		keep(t, d).wantEntries(2)
	})
}

func TestUnchangedCacheIsNotWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := open(t, t.TempDir())
		saved := keep(t, d)
		saved.put("a.example")
		pass(time.Minute)
		restored := keep(t, d)

		must(t, os.Remove(d.Path(cacheFile)))
		pass(time.Hour)
		saved.stop()
		restored.stop()
		wantFiles(t, d.path)
	})
}

func TestLargeCacheIsSavedLessOften(t *testing.T) {
	for bytes, want := range map[int64]time.Duration{
		0: time.Minute, 100 << 10: time.Minute, 5 << 20: 10 * time.Minute, 32 << 20: time.Hour, 1 << 62: time.Hour,
	} {
		if got := saveInterval(bytes); got != want {
			t.Errorf("pause(%d) = %v, want %v", bytes, got, want)
		}
	}
}

func TestDamagedFileCostsAWarningAndIsReplaced(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, d.Replace(cacheFile, text("not a cache")))
	k := keep(t, d)
	k.wantLogged("WARN", 1)
	k.wantEntries(0)
	k.put("a.example")
	k.stop()

	k = keep(t, d)
	k.wantLogged("WARN", 0)
	k.wantEntries(1)
}

func TestFailingSaveIsLoggedOnceAndTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := open(t, t.TempDir())
		k := keep(t, d)
		must(t, os.Mkdir(d.Path(cacheFile), 0o700)) // stops root too
		k.put("a.example")
		pass(10 * time.Minute)
		k.wantLogged("cannot save", 1)
		wantFiles(t, d.path, cacheFile)

		must(t, os.Remove(d.Path(cacheFile)))
		pass(10 * time.Minute)
		k.wantLogged("saved again", 1)
		keep(t, d).wantEntries(1)
	})
}
