package history

import (
	"bytes"
	"flag"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

var update = flag.Bool("update", false, "write the golden file of this version")

const day = 24 * time.Hour

type rig struct {
	*History
	tb  testing.TB
	log bytes.Buffer
}

func start(tb testing.TB, dir string, maxBytes int64) *rig {
	r := &rig{tb: tb}
	r.History = Open(Options{
		Dir: dir, MaxAge: 7 * day, MaxBytes: maxBytes, Journal: journal.New(JournalSize),
		IsUnique: func(e *resolver.Event) bool { return e.Reason == "" }, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	tb.Cleanup(r.Close)
	return r
}

func event(name string) *resolver.Event {
	parsed, _ := wire.ParseName(name) // "" stands for a query without one
	return &resolver.Event{
		Time: time.Now(), Client: netip.MustParseAddr("192.0.2.1"), Question: wire.Question{Name: parsed, Type: wire.TypeA},
		Outcome: resolver.Cached, Source: "cache", Duration: time.Millisecond,
	}
}

func (r *rig) ask(names ...string) {
	for _, name := range names {
		r.opts.Journal.Add(event(name))
	}
}

func (r *rig) flood(queries int) {
	for i := range queries {
		if r.ask(fmt.Sprintf("host-%d.flood.example", i)); i%1000 == 0 {
			r.Status()
		}
	}
}

func (r *rig) find(s api.Search, client search.Client) []api.Query {
	r.tb.Helper()
	f, _ := search.New(s, client)
	page, err := r.Search(r.tb.Context(), f)
	if err != nil {
		r.tb.Fatal(err)
	}
	return page.Queries
}

func (r *rig) want(names ...string) {
	r.tb.Helper()
	var got []string
	for _, q := range r.find(api.Search{Limit: 10}, search.Client{}) {
		got = append(got, q.Name)
	}
	if !slices.Equal(got, names) {
		r.tb.Errorf("got %q, want %q", got, names)
	}
}

func (r *rig) wantWarnings(n int) {
	r.tb.Helper()
	if synctest.Wait(); strings.Count(r.log.String(), "WARN") != n {
		r.tb.Errorf("want %d warnings, got %s", n, &r.log)
	}
}

func awaitBatch() {
	time.Sleep(batchEvery + time.Second)
	synctest.Wait()
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// onDisk reports whether a file in dir has text, and checks that all are private.
func onDisk(t *testing.T, dir, text string) (found bool) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s: %v, %v", path, info, err)
		}
		found = found || bytes.Contains(read(t, path), []byte(text))
	}
	return found
}

func TestAQueryIsFoundAtOnceAndWrittenWithItsBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, crashed := t.TempDir(), t.TempDir()
		r := start(t, dir, 1<<20)
		synctest.Wait()
		r.ask("saved.example")
		if r.want("saved.example"); onDisk(t, dir, "saved.example") {
			t.Error("it was written before its batch")
		}
		awaitBatch()
		r.ask("lost.example")
		r.want("saved.example", "lost.example")
		for _, suffix := range []string{"", rollbackSuffix} {
			write(t, pathIn(crashed)+suffix, read(t, pathIn(dir)+suffix))
		}
		start(t, crashed, 1<<20).want("saved.example")
	})
}

func TestOldQueriesAreHiddenAndThenOverwritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := start(t, dir, 1<<20)
		r.ask("first.example")
		time.Sleep(10 * time.Minute)
		r.ask("second.example")
		r.Close()
		time.Sleep(7*day - 5*time.Minute)
		r = start(t, dir, 1<<20)
		r.ask("third.example")
		r.want("second.example", "third.example")
		time.Sleep(6 * time.Minute)
		if r.want("third.example"); onDisk(t, dir, "first.example") || onDisk(t, dir, "second.example") {
			t.Error("an expired name is still on disk")
		}
	})
}

func TestTheFilesStayWithinTheirSizeAlsoWhenItIsLowered(t *testing.T) {
	dir := t.TempDir()
	for _, limit := range []int64{2 << 20, 1e6} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, dir, limit)
			synctest.Wait()
			for range 20 {
				if r.flood(2000); r.Status().Bytes > limit {
					t.Fatalf("%+v", r.Status())
				}
			}
			if s, last := r.Status(), r.find(api.Search{Limit: 1}, search.Client{}); s.Bytes < limit/2 || last[0].Name != "host-1999.flood.example" {
				t.Errorf("got %+v, %v", s, last)
			}
			r.wantWarnings(0)
		})
	}
}

func TestAFullDiskCostsOneWarningAndIsGotOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, t.TempDir(), 1<<20)
		synctest.Wait()
		if err := r.use(func() error { return r.db.exec("PRAGMA max_page_count = 1") }); err != nil {
			t.Fatal(err)
		}
		r.flood(500)
		if s := r.Status(); !strings.Contains(s.Error, "full") {
			t.Errorf("got %+v", s)
		}
		awaitBatch()
		if got := r.find(api.Search{Limit: 1000}, search.Client{}); len(got) != 500 || r.Status().Error != "" {
			t.Errorf("got %d queries, %+v", len(got), r.Status())
		}
		r.wantWarnings(1)
	})
}

func TestQueriesThatComeTooFastAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, t.TempDir(), 64<<20)
		r.mu.Lock() // as during a slow write
		r.ask(slices.Repeat([]string{"a"}, JournalSize+5)...)
		r.mu.Unlock()
		if s := r.Status(); s.Dropped != 5 {
			t.Errorf("got %+v", s)
		}
		r.wantWarnings(1)
	})
}

func TestADamagedFileIsSetAsideUntilTheHistoryIsCleared(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"no database": func(data []byte) []byte { return data[100:] },
		"cut short":   func(data []byte) []byte { return data[:len(data)/2] },
		"a bad page":  func(data []byte) []byte { clear(data[len(data)/2:][:2*pageSize]); return data },
		"another's":   func(data []byte) []byte { data[68]++; return data },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := t.TempDir()
				r := start(t, dir, 1<<20)
				r.flood(2000)
				r.Close()
				damaged := damage(read(t, pathIn(dir)))
				write(t, pathIn(dir), damaged)

				r = start(t, dir, 1<<20)
				_, _ = r.Activity(t.Context(), day, search.Client{}) // reads it all
				r.ask("new.example")
				r.want("new.example")
				r.wantWarnings(1)
				if aside, _ := filepath.Glob(pathIn(dir) + ".damaged-*[0-9]"); len(aside) != 1 || !bytes.Equal(read(t, aside[0]), damaged) {
					t.Errorf("set aside: %v", aside)
				}

				awaitBatch()
				r.ask("unsaved.example")
				if err := r.Clear(); err != nil {
					t.Fatal(err)
				}
				r.ask("later")
				if awaitBatch(); onDisk(t, dir, ".example") {
					t.Error("a name is left")
				}
				r.want("later")
			})
		})
	}
}

func TestANewerVersionsFileIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, newer := t.TempDir(), read(t, "testdata/v1.db")
		newer[63] = version + 1 // the header's user version
		write(t, pathIn(dir), newer)
		r := start(t, dir, 1<<20)
		r.ask("a")
		awaitBatch()
		if err := r.Clear(); err == nil || !strings.Contains(r.Status().Error, "newer") || !bytes.Equal(read(t, pathIn(dir)), newer) {
			t.Errorf("got %v, %+v", err, r.Status())
		}
		r.wantWarnings(1)
	})
}

func TestTheGoldenFileIsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // whose clock always starts at the same time
		odd, blocked, nameless := event(`a\032b%_'.example`), event("ads.example"), event("")
		odd.Client, odd.Device, odd.DeviceID, odd.ClientName = netip.IPv6Loopback(), "Zoë's\x00'); --", "id:zoe", "kids"
		odd.Rcode, odd.DNSSEC, odd.Question.Type = wire.NXDomain, resolver.Secure, wire.TypeAAAA
		blocked.Outcome, blocked.Source, nameless.Outcome, nameless.Client = resolver.Blocked, "list", resolver.Invalid, netip.Addr{}
		shared := *blocked
		shared.Reason = "a reason"
		events, dir := []*resolver.Event{odd, blocked, &shared, nameless}, t.TempDir()
		if *update {
			r := start(t, dir, 1<<20)
			for _, e := range events {
				r.opts.Journal.Add(e)
			}
			r.Close()
			write(t, fmt.Sprintf("testdata/v%d.db", version), read(t, pathIn(dir)))
		}

		write(t, pathIn(dir), read(t, "testdata/v1.db"))
		r := start(t, dir, 1<<20)
		var want []api.Query
		for _, e := range events {
			want = append(want, (&journal.Record{Event: *e}).Query())
		}
		if diff := cmp.Diff(want, r.find(api.Search{Limit: 10}, search.Client{})); diff != "" {
			t.Error(diff)
		}
		for words, n := range map[string]int{"%": 1, "_": 1, "a_s": 0, "ZOË aaaa": 1, "'); --": 1, "example": 3} {
			if got := r.find(api.Search{Limit: 10, Words: words}, search.Client{}); len(got) != n {
				t.Errorf("%q: got %v", words, got)
			}
		}
		if hits, err := r.Hits(); hits["list"] != (monitor.Hits{All: 2, Unique: 1}) {
			t.Errorf("got %v, %v", hits, err)
		}
	})
}
