package hosts

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestWarmTakesAnyBytesAndChangesNothing(t *testing.T) {
	var text bytes.Buffer
	for i := range warmMinNodes + 10 {
		fmt.Fprintf(&text, "0.0.0.0 n%d.example\n", i)
	}
	var b Builder
	if _, err := b.AddTable("table", &text); err != nil {
		t.Fatal(err)
	}
	trie, listed := b.Build(), wire.Name("\x02n7\x07example\x00")
	if trie.views[0].tree.indexed < warmMinNodes {
		t.Fatal("the trie is too small to be warmed")
	}
	rapid.Check(t, func(t *rapid.T) {
		junk := rapid.SliceOf(rapid.Byte()).Draw(t, "junk")
		cut := rapid.IntRange(0, len(listed)).Draw(t, "cut")
		names := []wire.Name{nil, junk, listed[:cut], slices.Concat(junk, listed), listed}
		trie.Warm(names)
		(*Trie)(nil).Warm(names)
		if !trie.Lookup(listed, wire.TypeA).Blocked() {
			t.Fatal("the name is no longer blocked")
		}
	})
	names := []wire.Name{listed}
	if allocs := testing.AllocsPerRun(10, func() { trie.Warm(names) }); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}
