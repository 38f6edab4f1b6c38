package cache

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may still override it
	os.Exit(m.Run())
}

// A fixture is a cache whose clocks move only when told to.
type fixture struct {
	*Cache
	wall, monotonic time.Duration
}

func newFixture(maxBytes int64) *fixture {
	f := &fixture{Cache: New(Options{MaxBytes: maxBytes})}
	f.clock.read = func() (wall, monotonic time.Duration) { return f.wall, f.monotonic }
	return f
}

func (f *fixture) pass(d time.Duration) { f.wall, f.monotonic = f.wall+d, f.monotonic+d }

func (f *fixture) has(q Key) bool {
	_, ok := f.Get(q)
	return ok
}

func ask(format string, n ...any) Key {
	name, err := wire.ParseName(fmt.Sprintf(format, n...))
	if err != nil {
		panic(err)
	}
	return Key{Question: wire.Question{Name: name, Type: wire.TypeA}}
}

// marked returns an answer whose TTL tells it from others.
func marked(mark uint32, size int) wire.Answer {
	var b wire.Builder
	b.Reset(wire.NoError, false)
	b.Add(wire.AnswerSection, 0, wire.TypeA, mark, make([]byte, size))
	return b.Answer(nil)
}

// markOf returns 0 for an answer without records.
func markOf(answer wire.Answer) uint32 {
	var r wire.Response
	if r.Parse(wire.Question{Name: wire.Name{0}}.AppendReply(nil, answer)) != nil || len(r.Records()) == 0 {
		return 0
	}
	return r.Records()[0].TTL
}

func servfail() wire.Answer {
	var b wire.Builder
	b.Reset(wire.ServFail, false)
	return b.Answer(nil)
}

func TestEveryFieldOfTheQuestionIsKey(t *testing.T) {
	name := ask("a.example").Name
	questions := []Key{
		ask("a.example"), ask("example.a"), ask("example"), ask("a.a.example"), ask("."),
		{Question: wire.Question{Name: name, Type: wire.TypeAAAA}},
		{Question: wire.Question{Name: name, Type: wire.TypeA, DO: true}},
		{Question: wire.Question{Name: name, Type: wire.TypeA, CD: true}},
	}
	c := newFixture(1 << 20)
	for i, q := range questions {
		c.Put(q, marked(uint32(i), 4), time.Minute)
	}
	for i, q := range questions {
		if hit, ok := c.Get(q); !ok || markOf(hit.Answer) != uint32(i) {
			t.Errorf("%+v: got answer %d (%v), want %d", q, markOf(hit.Answer), ok, i)
		}
	}
}

func TestExpiredEntryIsDroppedWithItsNodes(t *testing.T) {
	c, q := newFixture(1<<20), ask("a.b.example")
	empty := c.Stats().Bytes
	c.Put(q, marked(1, 4), time.Minute)
	c.pass(time.Minute - 1)
	if hit, ok := c.Get(q); !ok || hit.Age != time.Minute-1 {
		t.Fatalf("just before expiry: %+v, %v", hit, ok)
	}
	c.pass(1)
	if c.has(q) || c.Stats().Bytes != empty {
		t.Errorf("after expiry: %+v, want %+v", c.Stats(), empty)
	}
}

func TestFailureNeverReplacesAnAnswer(t *testing.T) {
	c, q := newFixture(1<<20), ask("example")
	c.Put(q, marked(1, 4), time.Minute)
	c.Put(q, servfail(), time.Second)
	if hit, _ := c.Get(q); markOf(hit.Answer) != 1 {
		t.Errorf("got %v", hit.Answer.Rcode())
	}
}

func TestProvisionalAnswerIsNeverClaimedOrStale(t *testing.T) {
	f, key := newStaleFixture(), ask("a.example")
	f.PutProvisional(key, marked(1, 4), time.Minute)
	if hit, ok := f.Get(key); !ok || f.Claim(hit, time.Second) {
		t.Errorf("found: %v; if so, it was claimed", ok)
	}
	if f.pass(time.Minute); f.has(key) {
		t.Error("it is served stale")
	}
}

func TestAnswerOfAnotherOriginIsNotFound(t *testing.T) {
	c, q := newFixture(1<<20), ask("example")
	c.Put(q, marked(1, 4), time.Minute)
	if q.Origin++; c.has(q) {
		t.Error("it was found")
	}
}

func TestEntriesAgeThroughSuspendAndNeverGrowYounger(t *testing.T) {
	c, q := newFixture(1<<20), ask("example")
	c.Put(q, marked(1, 4), time.Hour)
	for _, step := range []struct {
		what            string
		wall, monotonic time.Duration
		age             time.Duration
	}{
		{"a suspend", 10 * time.Minute, 0, 10 * time.Minute},
		{"setting the clock back", -24 * time.Hour, 0, 10 * time.Minute},
		{"a minute", time.Minute, time.Minute, 11 * time.Minute},
		{"a suspend with the clock behind", 20 * time.Minute, 0, 31 * time.Minute},
	} {
		c.wall, c.monotonic = c.wall+step.wall, c.monotonic+step.monotonic
		if hit, _ := c.Get(q); hit.Age != step.age {
			t.Errorf("after %s the age is %v, want %v", step.what, hit.Age, step.age)
		}
	}
}

func TestHotNamesSurviveAFlood(t *testing.T) {
	const hot = 100
	c := newFixture(256 << 10)
	for i := range hot {
		c.Put(ask("hot%d.example", i), marked(1, 4), time.Hour)
	}
	for i := range 20_000 {
		if !c.has(ask("hot%d.example", i%hot)) {
			t.Fatalf("a hot name was evicted after %d others", i)
		}
		c.Put(ask("once%d.example", i), marked(1, 4), time.Hour)
	}
}

func TestBudgetCoversTheRealHeap(t *testing.T) {
	const budget = 4 << 20
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, format := range []string{"n%d.example", strings.Repeat("a.", 20) + "%d"} {
		before := heap()
		c := newFixture(budget)
		for i := range 30_000 {
			c.Put(ask(format, i), marked(1, i%200), time.Hour)
		}
		if used := heap() - before; used > budget*101/100 || used < budget*3/4 {
			t.Errorf("%s: the heap grew by %d for a budget of %d", format, used, budget)
		}
		runtime.KeepAlive(c)
	}
}

func TestWhatCannotFitEvictsNothing(t *testing.T) {
	c := newFixture(4 << 10)
	c.Put(ask("small"), marked(1, 4), time.Hour)
	c.Put(ask("large"), marked(1, 5000), time.Hour)
	if !c.has(ask("small")) || c.has(ask("large")) {
		t.Errorf("holds %+v", c.Stats())
	}
	off := newFixture(0)
	if off.Put(ask("."), wire.Answer{}, time.Hour); off.has(ask(".")) {
		t.Error("a cache of no bytes stored an answer")
	}
}

func TestTypesOfOneNameAreBounded(t *testing.T) {
	c, q := newFixture(1<<20), ask("example")
	for q.Type = range 1000 {
		c.Put(q, marked(1, 4), time.Hour)
	}
	if got := c.Stats().Entries; got != maxPerName || !c.has(q) {
		t.Errorf("%d entries, want the newest %d", got, maxPerName)
	}
}

func TestBehavesLikeAMap(t *testing.T) {
	type stored struct {
		name    wire.Name
		mark    uint32
		expires time.Duration
	}
	questions := rapid.Custom(func(t *rapid.T) Key {
		labels := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "ab"}), 0, 3).Draw(t, "labels")
		q := ask("%s.", strings.Join(labels, "."))
		q.DO = rapid.Bool().Draw(t, "do")
		return q
	})
	rapid.Check(t, func(t *rapid.T) {
		// A small cache may evict an answer, but must never return a wrong one.
		const tight, roomy = 2 << 10, 1 << 20
		budget := rapid.SampledFrom([]int64{tight, roomy}).Draw(t, "budget")
		c, model, mark := newFixture(budget), map[string]stored{}, uint32(0)
		empty := c.Stats().Bytes
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				q, ttl := questions.Draw(t, "q"), time.Duration(rapid.IntRange(1, 9).Draw(t, "ttl"))*time.Second
				mark++
				c.Put(q, marked(mark, 4), ttl)
				model[fmt.Sprint(q)] = stored{q.Name, mark, c.monotonic + ttl}
				if !c.has(q) || c.Stats().Bytes > budget {
					t.Fatalf("after Put: %+v", c.Stats())
				}
			},
			"get": func(t *rapid.T) {
				q := questions.Draw(t, "q")
				want := model[fmt.Sprint(q)]
				hit, ok := c.Get(q)
				if live := c.monotonic < want.expires; ok && (!live || markOf(hit.Answer) != want.mark) || !ok && live && budget == roomy {
					t.Fatalf("got answer %d (%v), want %+v", markOf(hit.Answer), ok, want)
				}
			},
			"flush": func(t *rapid.T) {
				zone := questions.Draw(t, "zone").Name
				c.Flush(zone)
				for key, s := range model {
					if s.name.Within(zone) {
						delete(model, key)
					}
				}
			},
			"wait": func(*rapid.T) { c.pass(time.Second) },
		})
		if c.Flush(ask(".").Name); c.Stats().Bytes != empty {
			t.Fatalf("left over: %+v, want %+v", c.Stats(), empty)
		}
	})
}

func TestReadersNeverMissAnEntryThatIsReplaced(t *testing.T) {
	c, q := New(Options{MaxBytes: 1 << 20}), ask("steady.example")
	c.Put(q, marked(1, 4), time.Hour)
	var wg sync.WaitGroup
	for range 2 {
		wg.Go(func() {
			for i := range 5000 {
				c.Put(q, marked(1, 4), time.Hour)
				c.Put(ask("n%d.churn.example", i), marked(2, 4), time.Minute)
				if i%100 == 0 {
					c.Flush(ask("churn.example").Name)
				}
			}
		})
		wg.Go(func() {
			for range 100_000 {
				if hit, ok := c.Get(q); !ok || hit.TTL != time.Hour {
					t.Errorf("got %+v (%v)", hit, ok)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestReaderOnItsWayToAReplacedEntryFindsTheNewOne(t *testing.T) {
	c, q := newFixture(1<<20), ask("example")
	ahead := q
	ahead.Type = wire.TypeAAAA
	c.Put(q, marked(1, 4), time.Hour)
	c.Put(ahead, marked(2, 4), time.Hour)

	var seen []uint32
	for e := range c.index.named(q.Name) {
		if seen = append(seen, markOf(e.answer)); len(seen) == 1 {
			c.Put(q, marked(3, 4), time.Hour)
		}
	}
	if !slices.Equal(seen, []uint32{2, 3}) {
		t.Errorf("the reader saw the answers %v, want 2 and 3", seen)
	}
}

func TestPutKeepsNoPartOfItsArguments(t *testing.T) {
	// The sizes cross each of allocEntry's limits, and the names that of node.short.
	for _, name := range []string{"a.b.example", "a." + strings.Repeat("b", 60) + ".example"} {
		for size := range 200 {
			c, given, q := newFixture(1<<16), ask("%s", name), ask("%s", name)
			buf := make([]byte, 256)
			answer := marked(1, size).CopyTo(buf)
			want := q.AppendReply(nil, answer)
			c.Put(given, answer, time.Hour)
			clear(given.Name)
			clear(buf)
			if hit, _ := c.Get(q); !bytes.Equal(q.AppendReply(nil, hit.Answer), want) || c.Flush(q.Name.Parent()) != 1 {
				t.Fatalf("%s with %d bytes changed with the caller's memory", name, size)
			}
		}
	}
}

func TestWarmTakesAnyBytesAndChangesNothing(t *testing.T) {
	for _, budget := range []int64{0, 4 << 10} {
		c, live, expired := newFixture(budget), ask("live.example"), ask("expired.example")
		c.Put(live, marked(1, 4), time.Hour)
		c.Put(expired, marked(2, 4), time.Second)
		c.pass(time.Minute)
		names := []wire.Name{live.Name, expired.Name, nil, {0}, {63}, {0xc0, 12}, bytes.Repeat([]byte{0xff}, wire.MaxQuerySize)}
		names = slices.Repeat(names, 30)

		before := c.Stats()
		if allocs := testing.AllocsPerRun(10, func() { c.Warm(names); c.Warm(nil) }); allocs > 0 || c.Stats() != before {
			t.Errorf("%v allocations, and %+v became %+v", allocs, before, c.Stats())
		}
		for e := c.queue.oldest; e != nil; e = e.newer {
			if e.marks.Load()&visited != 0 {
				t.Errorf("%s counts as hit", e.name)
			}
		}
	}
}

func BenchmarkGet(b *testing.B) {
	c := New(Options{MaxBytes: 32 << 20})
	questions := make([]Key, 10_000)
	for i := range questions {
		questions[i] = ask("www.site%d.com", i)
		c.Put(questions[i], marked(1, 4), time.Hour)
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := 0; pb.Next(); i++ {
			c.Get(questions[i%len(questions)])
		}
	})
}
