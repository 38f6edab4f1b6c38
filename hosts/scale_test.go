package hosts

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// randomTable blocks n names of two or three labels and about 20 bytes, like those of public lists.
func randomTable(n int) (table string, names []string) {
	r := rand.New(rand.NewPCG(1, 0))
	label := func(shortest, spread int) string {
		b := make([]byte, shortest+r.IntN(spread))
		for i := range b {
			b[i] = byte('a' + r.IntN(26))
		}
		return string(b) + "."
	}
	tlds := []string{"com", "com", "com", "net", "org", "cn", "io", "xyz"}
	names = make([]string, n)
	for i := range names {
		names[i] = label(9, 8) + tlds[r.IntN(len(tlds))]
		if r.IntN(2) == 0 {
			names[i] = label(2, 9) + names[i]
		}
	}
	return "0.0.0.0 " + strings.Join(names, "\n0.0.0.0 "), names
}

func TestLargeTableIsCompleteAndLeavesNoGarbage(t *testing.T) {
	const n = 200_000
	table, names := randomTable(n)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	trie := build(t, table)
	runtime.ReadMemStats(&after)

	if perName := (after.TotalAlloc - before.TotalAlloc) / n; perName > 30 {
		t.Errorf("allocated %d bytes a name", perName)
	}
	if count := after.Mallocs - before.Mallocs; count > n/100 {
		t.Errorf("allocated %d times", count)
	}
	for i, name := range names {
		if m := trie.Lookup(mustName(t, name), wire.TypeA); !m.Blocked() || m.Line() != i+1 {
			t.Fatalf("%s of line %d: got %q", name, i+1, describe(m))
		}
		if trie.Lookup(mustName(t, "0"+name), wire.TypeA).Blocked() {
			t.Fatalf("0%s is blocked", name)
		}
	}
}

func TestTreeKeepsItsNodesThroughResizing(t *testing.T) {
	t.Parallel()
	tr := newTree()
	nodes := []node{tr.newRoot()}
	label := func(i int) []byte { return []byte{byte(i % 4)} }
	for i := range 2*nodesPerChunk + 1 {
		nodes = append(nodes, tr.ensureChild(nodes[i/4], label(i)))
	}
	tr.trim()
	if got := len(tr.buckets.chunks); got != 3 {
		t.Errorf("the index has %d chunks", got)
	}
	for i, want := range nodes[1:] {
		if got, ok := tr.child(nodes[i/4], label(i)); !ok || got != want {
			t.Fatalf("node %d: got %d, want %d", i, got, want)
		}
	}
}

// One long chain crosses the ends of the arena's chunks, where no child can follow its parent.
func TestOnlyChildTakesNoSlotUntilItHasASibling(t *testing.T) {
	t.Parallel()
	tr := newTree()
	nodes := []node{tr.newRoot()}
	for i := range arenaChunk {
		nodes = append(nodes, tr.ensureChild(nodes[i], []byte("first")))
	}
	if want := len(tr.nodes.chunks) - 1; tr.indexed != want {
		t.Errorf("%d nodes are indexed, want %d", tr.indexed, want)
	}
	for i, want := range nodes[1:] {
		if _, ok := tr.child(nodes[i], []byte("second")); ok {
			t.Fatalf("node %d has a second child already", i)
		}
		second := tr.ensureChild(nodes[i], []byte("second"))
		if got, ok := tr.child(nodes[i], []byte("first")); !ok || got != want || second == want {
			t.Fatalf("node %d: got %d and %d, want %d and another", i, got, second, want)
		}
	}
}

func TestLabelsOfEveryLengthAndCharacterAreKeptApart(t *testing.T) {
	t.Parallel()
	var lines []string
	for size := 1; size <= rule.MaxLabelSize; size++ {
		for start := range len(rule.NameCharacters) {
			lines = append(lines, "0.0.0.0 "+strings.Repeat(rule.NameCharacters, 3)[start:][:size]+".test")
		}
	}
	trie := build(t, strings.Join(lines, "\n"))
	for _, line := range lines {
		name := mustName(t, strings.TrimPrefix(line, "0.0.0.0 "))
		if got := trie.Lookup(name, wire.TypeA).Text(); got != line {
			t.Fatalf("%s: got %q", name, got)
		}
		for _, foreign := range []byte{0, '.', '?', 0xff} {
			if name[name[0]] = foreign; trie.Lookup(name, wire.TypeA).Blocked() {
				t.Fatalf("%s is blocked", name)
			}
		}
	}
}

func BenchmarkLoadMillion(b *testing.B) {
	table, _ := randomTable(1_000_000)
	b.ReportAllocs()
	var trie *Trie
	for b.Loop() {
		trie = build(b, table)
	}
	b.ReportMetric(float64(trie.views[0].tree.bytes())/mib, "MiB-held")
}

func BenchmarkLookupInMillion(b *testing.B) {
	table, texts := randomTable(1_000_000)
	trie := build(b, table)
	for _, listed := range []bool{true, false} {
		names := make([]wire.Name, 1<<16)
		for i := range names {
			text := texts[i*7919%len(texts)]
			if !listed {
				text = strings.ReplaceAll(text[:len(text)-4], ".", "") + "0.com"
			}
			names[i] = mustName(b, text)
		}
		b.Run(fmt.Sprint("listed=", listed), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if trie.Lookup(names[i%len(names)], wire.TypeA).Blocked() != listed {
					b.Fatal("wrong match")
				}
			}
		})
	}
}
