package hosts

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// warmMinNodes is the number of indexed nodes from which the indexes together outgrow a core's own cache.
const warmMinNodes = 100_000

// Warm makes it quicker to look up names in the next moments. It has the
// processor wait for their memory all at once, where each [Trie.Lookup] would
// wait in turn. It is only a hint, so a name may be any bytes.
func (t *Trie) Warm(names []wire.Name) {
	views, nodes := t.allViews(), 0
	for _, v := range views {
		nodes += v.tree.indexed
	}
	for _, v := range views {
		if nodes >= warmMinNodes && v.tree.indexed >= warmMinNodes/20 { // a small one stays cached
			v.warm(names)
		}
	}
}

func (t *part) warm(names []wire.Name) {
	var room [64]edgeHash
	var packed [maxPackedSize]byte
	for names := range slices.Chunk(names, len(room)) {
		edges := room[:0]
		// A top-level domain has the most children, so that step is the likeliest cache miss.
		for _, name := range names {
			if domain, top := lastTwoLabels(name); domain != nil {
				if n, ok := t.tree.child(t.nameRoot, appendPacked(packed[:0], top)); ok {
					edges = append(edges, t.tree.hashEdge(n, appendPacked(packed[:0], domain)))
				}
			}
		}
		t.tree.prefetch(edges)
	}
}

// lastTwoLabels returns nil for a label that is missing. It stops at the first
// malformed label, since name is unchecked.
func lastTwoLabels(name []byte) (second, last []byte) {
	for len(name) > 0 && name[0] != 0 && name[0] <= rule.MaxLabelSize && int(name[0]) < len(name) {
		second, last, name = last, name[1:1+name[0]], name[1+name[0]:]
	}
	return second, last
}
