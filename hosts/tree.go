package hosts

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"iter"
)

// A tree is a forest of labelled nodes with a 32-bit value each. It knows
// nothing of rules.
//
// Nodes do not list their children. One hash table, the index, finds a node by
// its parent and label, so a step costs the same under "com" as anywhere else.
// The exception is an only child that was added right after its parent, as "ads"
// is for a new ads.example.com. It is the next record, which takes neither a
// slot of the index nor another cache miss.
type tree struct {
	nodes  arena
	newest node

	seed     maphash.Seed // random, so that no list can be written to collide
	buckets  array[bucket]
	indexed  int // the number of nodes in the buckets
	expected int // an estimate of its final value, or 0
}

// A node is the offset of its record in the arena:
//
//	value (4 bytes) | head (1) | label | link to parent (uvarint)
type node uint32

const (
	headOffset  = 4
	labelOffset = headOffset + 1

	// The bits of a head. A leaf has neither flag, and no node has both.
	childFollows    = 1 << 7
	childrenIndexed = 1 << 6
	labelSizeMask   = 1<<6 - 1
)

func newTree() tree {
	t := tree{seed: maphash.MakeSeed()}
	t.buckets.reset(1)
	return t
}

// newRoot adds a node that no search finds, since no label is empty.
func (t *tree) newRoot() node { return t.store(0, nil) }

func (t *tree) value(n node) uint32 { return binary.LittleEndian.Uint32(t.nodes.from(uint32(n))) }

func (t *tree) setValue(n node, v uint32) { binary.LittleEndian.PutUint32(t.nodes.from(uint32(n)), v) }

func (t *tree) head(n node) *byte { return &t.nodes.from(uint32(n))[headOffset] }

// record returns n's parent, its label and the offset behind its record.
func (t *tree) record(n node) (parent node, label []byte, next node) {
	record := t.nodes.from(uint32(n))
	end := labelOffset + int(record[headOffset]&labelSizeMask)
	link, linkSize := binary.Uvarint(record[end:])
	parent = node(link >> 1)
	if link&1 != 0 {
		parent = n - parent
	}
	return parent, record[labelOffset:end], n + node(end+linkSize)
}

// link encodes n's parent by its distance from n or from the start, whichever
// is less. Most parents are a top-level domain or the node just before.
func link(n, parent node) uint64 {
	if distance := n - parent; distance < parent {
		return uint64(distance)<<1 | 1
	}
	return uint64(parent) << 1
}

func (t *tree) store(parent node, label []byte) node {
	n := node(t.nodes.reserve(labelOffset + len(label) + binary.MaxVarintLen32))
	room := [labelOffset + labelSizeMask + binary.MaxVarintLen32]byte{headOffset: byte(len(label))}
	t.nodes.write(binary.AppendUvarint(append(room[:labelOffset], label...), link(n, parent)))
	t.newest = n
	return n
}

// all yields every node with its parent and label, the oldest first.
func (t *tree) all() iter.Seq[nodeInfo] {
	return func(yield func(nodeInfo) bool) {
		for i, chunk := range t.nodes.chunks {
			start := node(i * arenaChunk)
			for n := start; n < start+node(len(chunk)); {
				parent, label, next := t.record(n)
				if !yield(nodeInfo{n, parent, label}) {
					return
				}
				n = next
			}
		}
	}
}

type nodeInfo struct {
	node, parent node
	label        []byte
}

// child returns the child of parent that has the label.
func (t *tree) child(parent node, label []byte) (node, bool) {
	switch *t.head(parent) &^ labelSizeMask {
	case childrenIndexed:
		return t.find(t.hashEdge(parent, label), parent, label)
	case childFollows:
		n, own := t.onlyChild(parent)
		return n, bytes.Equal(own, label)
	}
	return 0, false
}

// onlyChild returns the node and the label of the record after n's.
func (t *tree) onlyChild(n node) (next node, label []byte) {
	_, _, next = t.record(n)
	_, label, _ = t.record(next)
	return next, label
}

// ensureChild is child, but adds one that is missing, with the value 0.
func (t *tree) ensureChild(parent node, label []byte) node {
	if n, ok := t.child(parent, label); ok {
		return n
	}
	if t.indexed >= len(t.buckets.chunks)*nodesPerChunk {
		t.grow()
	}
	head, afterParent := t.head(parent), t.newest == parent
	n := t.store(parent, label)
	if afterParent && n%arenaChunk != 0 {
		*head |= childFollows
		return n
	}
	if *head&childFollows != 0 {
		first, own := t.onlyChild(parent)
		t.index(t.hashEdge(parent, own), first)
	}
	*head = *head&labelSizeMask | childrenIndexed
	t.index(t.hashEdge(parent, label), n)
	return n
}

// A walk is a descent of the tree that is under way.
type walk struct {
	node   node
	labels []byte // those still to follow, each behind its size
}

func (w *walk) label() []byte { return w.labels[1 : 1+w.labels[0]] }

// ensureAll takes each walk to its end, adding the nodes that are missing. In a
// large tree a step is mostly a cache miss, so the walks advance in turns and
// their misses overlap.
func (t *tree) ensureAll(walks []walk) {
	for more := true; more; {
		more = false
		edges := make([]edgeHash, 0, queueSize)
		for _, w := range walks {
			if len(w.labels) > 0 {
				edges = append(edges, t.hashEdge(w.node, w.label()))
			}
		}
		t.prefetch(edges)
		for i := range walks {
			t.advance(&walks[i])
			more = more || len(walks[i].labels) > 0
		}
	}
}

// advance takes one step, or all that remain once the nodes are new, so that
// each is stored right after its parent and needs no slot of the index.
func (t *tree) advance(w *walk) {
	for isNew := true; isNew && len(w.labels) > 0; isNew = w.node == t.newest {
		label := w.label()
		w.node, w.labels = t.ensureChild(w.node, label), w.labels[1+len(label):]
	}
}

func (t *tree) bytes() int64 { return t.nodes.bytes() + t.buckets.bytes() }
