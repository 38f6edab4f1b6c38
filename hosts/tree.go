package hosts

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"math/bits"
)

// A tree is a forest of labelled nodes with a 32-bit value each. It knows
// nothing of rules.
//
// Nodes do not list their children. One hash table finds a node by its parent
// and label, so a step costs the same under "com" as anywhere else. The seed is
// random, so that no list can be written to collide.
type tree struct {
	seed     maphash.Seed
	nodes    arena
	buckets  array[bucket]
	count    int
	expected int  // a forecast of the final count, or 0
	fetched  byte // keeps the compiler from dropping the loads of prefetch
}

// A node is the offset of its record in the arena:
//
//	value (4 bytes) | size of label (1) | label | link to parent (uvarint)
type node uint32

const (
	valueSize   = 4
	labelOffset = valueSize + 1
)

// A bucket is eight slots of the hash table, filled in order. A slot's tag is
// seven bits of the hash and a set top bit, so a search seldom reads a wrong node.
type bucket struct {
	tags  [bucketSlots]byte
	nodes [bucketSlots]node
}

const (
	bucketSlots   = 8
	nodesPerChunk = arrayChunk * bucketSlots * 85 / 100 // searches grow long in a fuller table

	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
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

// record returns n's parent, its label and the size of its record.
func (t *tree) record(n node) (parent node, label []byte, size int) {
	record := t.nodes.from(uint32(n))
	end := labelOffset + int(record[valueSize])
	link, linkSize := binary.Uvarint(record[end:])
	parent = node(link >> 1)
	if link&1 != 0 {
		parent = n - parent
	}
	return parent, record[labelOffset:end], end + linkSize
}

// all yields every node with its parent, the oldest first.
func (t *tree) all() iter.Seq2[node, node] {
	return func(yield func(n, parent node) bool) {
		for i, chunk := range t.nodes.chunks {
			for off := 0; off < len(chunk); {
				n := node(i*arenaChunk + off)
				parent, _, size := t.record(n)
				if !yield(n, parent) {
					return
				}
				off += size
			}
		}
	}
}

// appendPath appends the labels from n up to its root, each behind its size.
// The last is the root's, which is empty.
func (t *tree) appendPath(dst []byte, n node) []byte {
	for {
		parent, label, _ := t.record(n)
		if dst = append(append(dst, byte(len(label))), label...); len(label) == 0 {
			return dst
		}
		n = parent
	}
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
	head := [labelOffset]byte{valueSize: byte(len(label))}
	var tail [binary.MaxVarintLen32]byte
	t.nodes.write(head[:])
	t.nodes.write(label)
	t.nodes.write(binary.AppendUvarint(tail[:0], link(n, parent)))
	t.count++
	return n
}

// An edge is the hash of a parent and a label.
type edge uint64

func (t *tree) edge(parent node, label []byte) edge {
	const golden = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(maphash.Bytes(t.seed, label)^uint64(parent), golden)
	return edge(high ^ low)
}

func (e edge) tag() byte { return byte(e) | 0x80 }

func (t *tree) firstBucket(e edge) uint32 { return uint32(uint64(e>>32) * uint64(t.buckets.len) >> 32) }

func (t *tree) nextBucket(i uint32) uint32 {
	if i+1 == t.buckets.len {
		return 0
	}
	return i + 1
}

// child returns the child of parent that has the label.
func (t *tree) child(parent node, label []byte) (node, bool) {
	return t.find(t.edge(parent, label), parent, label)
}

// ensureChild is child, but adds one that is missing, with the value 0.
func (t *tree) ensureChild(parent node, label []byte) node {
	return t.ensureEdge(t.edge(parent, label), parent, label)
}

func (t *tree) ensureEdge(e edge, parent node, label []byte) node {
	if n, ok := t.find(e, parent, label); ok {
		return n
	}
	if t.count >= len(t.buckets.chunks)*nodesPerChunk {
		t.grow()
	}
	n := t.store(parent, label)
	t.index(e, n)
	return n
}

// A walk is a way down the tree.
type walk struct {
	node   node
	labels []byte // those still to follow, each behind its size
	edge   edge   // of the next step
}

func (w *walk) label() []byte { return w.labels[1 : 1+w.labels[0]] }

// finish takes each walk to its end, adding the nodes that are missing. In a
// large tree a step is mostly a wait for memory, so the walks go side by side
// and wait together.
func (t *tree) finish(walks []walk) {
	for more := true; more; {
		more = false
		for i := range walks {
			if w := &walks[i]; len(w.labels) > 0 {
				w.edge = t.edge(w.node, w.label())
			}
		}
		for i := range walks {
			t.prefetch(walks[i].edge)
		}
		for i := range walks {
			if w := &walks[i]; len(w.labels) > 0 {
				label := w.label()
				w.node, w.labels = t.ensureEdge(w.edge, w.node, label), w.labels[1+len(label):]
				more = more || len(w.labels) > 0
			}
		}
	}
}

// prefetch brings the buckets where a search for e starts into the processor's cache.
func (t *tree) prefetch(e edge) {
	i := t.firstBucket(e)
	t.fetched |= t.buckets.at(i).tags[0] | t.buckets.at(t.nextBucket(i)).tags[bucketSlots-1]
}

func (t *tree) find(e edge, parent node, label []byte) (node, bool) {
	for i := t.firstBucket(e); ; i = t.nextBucket(i) {
		b := t.buckets.at(i)
		tags := binary.LittleEndian.Uint64(b.tags[:])
		// All eight tags are compared at once: equal ones become zero bytes.
		diff := tags ^ lowBits*uint64(e.tag())
		for equal := (diff - lowBits) &^ diff & highBits; equal != 0; equal &= equal - 1 {
			n := b.nodes[bits.TrailingZeros64(equal)/8]
			if p, l, _ := t.record(n); p == parent && bytes.Equal(l, label) {
				return n, true
			}
		}
		if tags&highBits != highBits {
			return 0, false
		}
	}
}

func (t *tree) index(e edge, n node) {
	for i := t.firstBucket(e); ; i = t.nextBucket(i) {
		b := t.buckets.at(i)
		if free := ^binary.LittleEndian.Uint64(b.tags[:]) & highBits; free != 0 {
			slot := bits.TrailingZeros64(free) / 8
			b.tags[slot], b.nodes[slot] = e.tag(), n
			return
		}
	}
}

func (t *tree) bytes() int64 { return t.nodes.bytes() + t.buckets.bytes() }
