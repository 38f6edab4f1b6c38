package hosts

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestASmallTrieIsSmall(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	tries, before := make([]*Trie, 200), heap()
	for i := range tries {
		tries[i] = build(t, "192.0.2.1 a.example\n192.0.2.2 a.example\n0.0.0.0 b.example\n")
	}
	if each := (heap() - before) / len(tries); each > 8<<10 || tries[0].Size() > 8<<10 {
		t.Errorf("each takes %d bytes, and says %d", each, tries[0].Size())
	}
}

func TestDroppedAddressesGetAWarning(t *testing.T) {
	t.Parallel()
	lines := func(name string, from, to int) string {
		var text strings.Builder
		for i := from; i < to; i++ {
			fmt.Fprintf(&text, "10.0.%d.%d %s\n", i/256, i%256, name)
		}
		return text.String()
	}
	var b Builder
	for _, tc := range []struct{ table, want string }{
		{lines("a", 0, maxAddrs) + lines("a", 0, maxAddrs) + lines("b", 1, maxAddrs), ""},
		{lines("b", 0, 1) + lines("a", maxAddrs-1, maxAddrs+5), "line 3: a name has over 2000 addresses"},
		{lines("c", 0, 5), ""},
		{lines("b d", 0, maxAddrs+1), "(2 such names)"},
	} {
		report, err := b.AddTable("table", strings.NewReader(tc.table))
		if got := strings.Join(report.Warnings, "\n"); err != nil || !strings.Contains(got, tc.want) || tc.want == "" && got != "" {
			t.Errorf("got %q and %v, want %q", got, err, tc.want)
		}
	}
}

func BenchmarkLookupInJoin(b *testing.B) {
	const n = 80_000
	_, texts := randomTable(2 * n)
	names := make([]wire.Name, 1<<12)
	for i := range names {
		names[i] = mustName(b, texts[n+i])
	}
	for _, parts := range []int{1, 8} {
		tries := make([]*Trie, parts)
		for i := range tries {
			tries[i] = build(b, "0.0.0.0 "+strings.Join(texts[i*n/parts:][:n/parts], "\n0.0.0.0 "))
		}
		trie, err := Join(tries...)
		if err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprint("tries=", parts), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if trie.Lookup(names[i%len(names)], wire.TypeA).Blocked() {
					b.Fatal("wrong match")
				}
			}
		})
	}
}

func TestWhatIsTooLargeIsRefusedBeforeAnyRuleIsBuilt(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		text  string
		rules int // 0 if it is refused
	}{
		{strings.Repeat("a.example\n# a comment\n\n", 100), 100},
		{strings.Repeat("a.example\n", 101), 0},
		{strings.Repeat("0.0.0.0  a.example\tb.example # c d\n", 50), 100},
		{strings.Repeat("0.0.0.0 a.example b.example\n", 51), 0},
	} {
		b := Builder{limits: defaultLimits}
		b.limits.rules = 100
		report, err := b.AddBlocklist("list", strings.NewReader(tc.text))
		if report.Rules != tc.rules || (err != nil) != (tc.rules == 0) {
			t.Errorf("%.40q: got %d rules and %v, want %d", tc.text, report.Rules, err, tc.rules)
		}
	}
}
