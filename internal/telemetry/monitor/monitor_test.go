package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func event(name string, outcome resolver.Outcome) resolver.Event {
	parsed, _ := wire.ParseName(name) // "" stands for a query without one
	return resolver.Event{
		Time: time.Now(), Client: netip.MustParseAddr("192.0.2.1"), Outcome: outcome, Source: "Source",
		Question: wire.Question{Name: parsed, Type: wire.TypeAAAA}, Duration: 3 * us,
	}
}

func newMonitor() *Monitor { return New(journal.New(MaxRecent), nil) }

func filter(limit int, words string) search.Filter {
	f, _ := search.New(api.Search{Limit: limit, Words: words}, search.Client{})
	return f
}

func recent(m *Monitor, limit int, words string) []api.Query {
	return m.Recent(filter(limit, words)).Queries
}

func counts(top []api.Count) (texts []string) {
	for _, c := range top {
		texts = append(texts, fmt.Sprintf("{%s %d}", c.Name, c.Count))
	}
	return texts
}

func observe(m *Monitor, times int, name string, outcome resolver.Outcome) {
	for range times {
		m.Observe(event(name, outcome))
	}
}

func names(queries []api.Query) string {
	var list []string
	for _, q := range queries {
		list = append(list, q.Name)
	}
	return strings.Join(list, " ")
}

func TestEveryOutcomeHasACounter(t *testing.T) {
	if name := resolver.Outcome(outcomes).String(); !strings.HasPrefix(name, "outcome") {
		t.Errorf("%s has none", name)
	}
}

func TestOutcomesWithoutACounterAreCountedAsOther(t *testing.T) {
	m := newMonitor()
	if got := m.Totals().Outcomes; len(got) != outcomes {
		t.Errorf("before any query: %v", got)
	}
	const all = 256
	for outcome := range all {
		observe(m, 1, "a", resolver.Outcome(outcome))
	}
	if got := m.Totals(); got.Total != all || got.Outcomes["other"] != uint64(all-outcomes) || got.Outcomes["stale"] != 1 {
		t.Errorf("got %+v", got)
	}
	var other uint64
	for _, in := range m.Activity(time.Hour, search.Client{}).Intervals {
		other += in.Outcomes["other"]
	}
	if last := recent(m, 1, "")[0].Outcome; other != uint64(all-outcomes) || last != "outcome255" {
		t.Errorf("the timeline has %d others, and the last query is %q", other, last)
	}
}

func TestTotals(t *testing.T) {
	m := newMonitor()
	observe(m, 89, "a", resolver.Cached)
	observe(m, 1, "a", resolver.Stale)
	slow := event("a", resolver.Relayed)
	slow.Duration, slow.Rcode = 30*ms, 4095
	for range 10 {
		m.Observe(slow)
	}
	got := m.Totals()
	if l := got.Latency; got.Total != 100 || got.Outcomes["cached"] != 89 || got.HitRate != 0.9 ||
		l.P50 < 0.0025 || l.P50 > 0.005 || l.P95 != 37.5 || l.P99 != 47.5 {
		t.Errorf("got %+v", got)
	}
}

func TestActivityCoversItsSpanAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMonitor()
		for _, since := range []time.Duration{5 * time.Hour, 22 * time.Hour, 30 * time.Minute, time.Minute} {
			observe(m, 2, "a", resolver.Cached)
			observe(m, 1, "ads", resolver.Blocked)
			observe(m, 1, "", resolver.Invalid)
			time.Sleep(since)
		}
		for span, rounds := range map[time.Duration]uint64{5 * time.Minute: 1, time.Hour: 2, 24 * time.Hour: 3} {
			a, total := m.Activity(span, search.Client{}), uint64(0)
			step := time.Duration(a.Step) * time.Second
			for i, in := range a.Intervals {
				total += in.Total
				if want := time.Now().Truncate(step).Add(time.Duration(i+1)*step - span); !in.Start.Equal(want) {
					t.Fatalf("%v: interval %d starts at %v, want %v", span, i, in.Start, want)
				}
			}
			got := fmt.Sprint(total, counts(a.TopNames), counts(a.TopBlocked), counts(a.TopClients))
			if want := fmt.Sprintf("%d [{a %d}] [{ads %d}] [{192.0.2.1 %[1]d}]", 4*rounds, 2*rounds, rounds); got != want {
				t.Errorf("%v: got %s, want %s", span, got, want)
			}
		}
	})
}

func TestAClockThatIsSetBackLeavesNoCountsFromTheFuture(t *testing.T) {
	m, early := newMonitor(), event("a", resolver.Cached)
	early.Time = early.Time.AddDate(1, 0, 0)
	m.Observe(early)
	observe(m, 1, "a", resolver.Cached)
	if got := fmt.Sprint(counts(m.Activity(time.Hour, search.Client{}).TopNames)); got != "[{a 1}]" {
		t.Errorf("got %s", got)
	}
}

func TestFrequentNamesSurviveAFloodAndRiseDuringOne(t *testing.T) {
	m := newMonitor()
	observe(m, 50, "before", resolver.Cached)
	for i := range 10_000 {
		observe(m, 3, fmt.Sprint("old", i), resolver.Cached)
	}
	for i := range 100_000 {
		observe(m, 1, fmt.Sprint("flood", i), resolver.Relayed)
		if i%20 == 0 {
			observe(m, 1, "during", resolver.Cached)
		}
	}
	top := m.Activity(time.Hour, search.Client{}).TopNames
	if len(top) != topSize || top[0].Name != "during" || top[0].Count < 4990 || top[1] != (api.Count{Name: "before", Count: 50}) {
		t.Errorf("got %v", top)
	}
}

func TestConcurrentQueriesAreCountedExactly(t *testing.T) {
	m := newMonitor()
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() { observe(m, 500, "a", resolver.Cached) })
		group.Go(func() { m.Activity(time.Hour, search.Client{}); recent(m, 10, "a") })
	}
	group.Wait()
	if got := fmt.Sprint(m.Totals().Total, counts(m.Activity(time.Hour, search.Client{}).TopNames)); got != "2000 [{a 2000}]" {
		t.Errorf("got %s", got)
	}
}

func TestObserveDoesNotWaitForAReader(t *testing.T) {
	m := newMonitor()
	m.mu.Lock()
	observe(m, 1000, "a", resolver.Cached)
	m.mu.Unlock()
	if got := fmt.Sprint(counts(m.Activity(time.Hour, search.Client{}).TopNames)); got != "[{a 1000}]" {
		t.Errorf("got %s", got)
	}
}

// distinctEvents returns a function that observes the next of count names.
func distinctEvents(m *Monitor, count uint32) func() {
	e, i := event("0000.host.example.com", resolver.Cached), uint32(0)
	return func() {
		i = (i + 1) % count
		name := e.Question.Name
		name[1], name[2], name[3] = byte(i), byte(i>>8), byte(i>>16)
		m.Observe(e)
	}
}

func TestObserveAllocatesNothing(t *testing.T) {
	next := distinctEvents(newMonitor(), 1<<24)
	// The mean is rounded down, so a stray allocation of the runtime does not count.
	if n := testing.AllocsPerRun(5, func() {
		for range 20_000 {
			next()
		}
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestRecentIsInOrderLimitedAndSearched(t *testing.T) {
	m := newMonitor()
	observe(m, MaxRecent, "old", resolver.Cached)
	observe(m, 1, "one", resolver.Blocked)
	observe(m, 1, "two", resolver.Cached)
	for words, want := range map[string]string{
		"": "one two", "TW": "two", "two.": "two", "block": "one", "aaaa": "one two", "source": "one two", "0.2.1": "one two", "none": "",
		"one blocked": "one", "one cached": "",
	} {
		if got := recent(m, 2, words); names(got) != want || got == nil {
			t.Errorf("%q: got %v", words, got)
		}
	}
	if all, none := recent(m, 2*MaxRecent, ""), recent(m, -1, ""); len(all) != MaxRecent || len(none) != 0 {
		t.Errorf("got %d and %d queries", len(all), len(none))
	}
}

func TestFollowHasNoGapOrRepeatAndEndsAtClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMonitor()
		go func() {
			time.Sleep(time.Second)
			observe(m, 1, "x3", resolver.Cached)
			time.Sleep(time.Second)
			observe(m, 1, "other", resolver.Cached)
			time.Sleep(heartbeat)
			observe(m, 1, "x4", resolver.Cached)
			m.Close()
		}()
		observe(m, 1, "x1", resolver.Cached)
		observe(m, 1, "x2", resolver.Cached)
		var got []string
		err := m.Follow(t.Context(), filter(1, "x"), func(batch []api.Query) error { got = append(got, names(batch)); return nil })
		if err != nil || !slices.Equal(got, []string{"x2", "x3", "", "x4"}) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestASlowFollowerSkips(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, got := newMonitor(), 0
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := m.Follow(ctx, filter(0, ""), func(batch []api.Query) error {
			if got += len(batch); got == 0 {
				observe(m, 3*MaxRecent, "a", resolver.Cached)
			}
			return nil
		})
		if !errors.Is(err, context.DeadlineExceeded) || got != MaxRecent {
			t.Errorf("got %d queries, %v", got, err)
		}
	})
}

func BenchmarkObserve(b *testing.B) {
	for _, count := range []uint32{100, 2000, 1 << 24} {
		b.Run(fmt.Sprint(count, "names"), func(b *testing.B) {
			next := distinctEvents(newMonitor(), count)
			b.ReportAllocs()
			for b.Loop() {
				next()
			}
		})
	}
}
