package hosts

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// warmFrom is the number of indexed nodes from which the index outgrows a core's own cache.
const warmFrom = 100_000

// Warm makes it quicker to look up names in the next moments. It has the
// processor wait for their memory all at once, where each [Trie.Lookup] would
// wait in turn. It is only a hint, so a name may be any bytes.
func (t *Trie) Warm(names []wire.Name) {
	if t.isEmpty() || t.tree.indexed < warmFrom {
		return
	}
	var room [64]edge
	var packed [maxPackedSize]byte
	for names := range slices.Chunk(names, len(room)) {
		edges := room[:0]
		// The step below the top-level domain is the one among many siblings.
		for _, name := range names {
			if domain, top := lastTwoLabels(name); domain != nil {
				if n, ok := t.tree.child(t.nameRoot, appendPacked(packed[:0], top)); ok {
					edges = append(edges, t.tree.edge(n, appendPacked(packed[:0], domain)))
				}
			}
		}
		t.tree.prefetch(edges)
	}
}

// lastTwoLabels stops at what is no label, and gives nil for one that is missing.
func lastTwoLabels(name []byte) (second, last []byte) {
	for len(name) > 0 && name[0] != 0 && name[0] <= maxLabelSize && int(name[0]) < len(name) {
		second, last, name = last, name[1:1+name[0]], name[1+name[0]:]
	}
	return second, last
}
