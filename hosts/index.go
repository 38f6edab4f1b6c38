package hosts

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"runtime"
)

// A bucket is one cache line of a tree's index. Its slots are filled in order,
// and a node that finds none free tries the next bucket.
type bucket struct {
	tags     [bucketSlots]byte // a byte of each hash, so that a search seldom reads a wrong node; 0 is free
	overflow uint32            // a bit for each hash that moved on to the next bucket, so that most misses end here
	nodes    [bucketSlots]node
}

const (
	bucketSlots   = 12
	nodesPerChunk = arrayChunk * bucketSlots * 90 / 100 // searches grow long in a fuller index

	// The sizes in chunks up to which the index may grow by more than half at once,
	// without and with an estimate of its final size.
	maxChunksUnestimated = 32  // 8 MiB
	maxChunksEstimated   = 400 // 100 MiB
)

// An edgeHash is the hash of a parent and a label.
type edgeHash uint64

func (t *tree) hashEdge(parent node, label []byte) edgeHash {
	const golden = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(maphash.Bytes(t.seed, label)^uint64(parent), golden)
	return edgeHash(high ^ low)
}

func (e edgeHash) tag() byte { return max(byte(e), 1) }

func (e edgeHash) bit() uint32 { return 1 << (e >> 8 % 32) }

func (t *tree) firstBucket(e edgeHash) uint32 {
	return uint32(uint64(e>>32) * uint64(t.buckets.len) >> 32)
}

func (t *tree) nextBucket(i uint32) uint32 {
	if i+1 == t.buckets.len {
		return 0
	}
	return i + 1
}

func (t *tree) find(e edgeHash, parent node, label []byte) (node, bool) {
	for i := t.firstBucket(e); ; i = t.nextBucket(i) {
		b := t.buckets.at(i)
		for slot := 0; ; slot++ {
			skip := bytes.IndexByte(b.tags[slot:], e.tag())
			if skip < 0 {
				break
			}
			slot += skip
			if p, l, _ := t.record(b.nodes[slot]); p == parent && bytes.Equal(l, label) {
				return b.nodes[slot], true
			}
		}
		if b.overflow&e.bit() == 0 {
			return 0, false
		}
	}
}

func (t *tree) index(e edgeHash, n node) {
	t.indexed++
	for i := t.firstBucket(e); ; i = t.nextBucket(i) {
		b := t.buckets.at(i)
		if slot := bytes.IndexByte(b.tags[:], 0); slot >= 0 {
			b.tags[slot], b.nodes[slot] = e.tag(), n
			return
		}
		b.overflow |= e.bit()
	}
}

// prefetch brings the buckets where the searches start into the processor's cache.
func (t *tree) prefetch(edges []edgeHash) {
	var seen byte
	for _, e := range edges {
		seen |= t.buckets.at(t.firstBucket(e)).tags[0]
	}
	runtime.KeepAlive(seen) // or the compiler would drop the loads
}

// grow enlarges the index. Rehashing can take longer than all the rest of a
// load, so it goes straight to the estimated size. Without an estimate it
// grows eightfold, but only while it is small, to keep the peak of memory low.
func (t *tree) grow() {
	chunks := len(t.buckets.chunks)
	jump := min(8*chunks, maxChunksUnestimated)
	if t.expected > 0 {
		jump = min(t.expected/nodesPerChunk+1, maxChunksEstimated)
	}
	t.rehash(max(jump, chunks+(chunks+1)/2))
}

// trim gives back the room that was kept for growth. No node may be added afterwards.
func (t *tree) trim() {
	t.nodes.clip()
	if half := 2*t.indexed/bucketSlots + 1; half < arrayChunk { // buckets that are half full
		t.buckets = array[bucket]{[][]bucket{make([]bucket, half)}, uint32(half)}
		t.fillIndex()
	} else if chunks := t.indexed/nodesPerChunk + 1; chunks+chunks/16 < len(t.buckets.chunks) {
		t.rehash(chunks)
	}
}

// rehash resizes the index in place, so there are never two at once.
func (t *tree) rehash(chunks int) {
	t.buckets.reset(chunks)
	t.fillIndex()
}

// fillIndex fills an empty index from the arena.
func (t *tree) fillIndex() {
	const batch = 128
	t.indexed = 0
	edges, nodes := make([]edgeHash, 0, batch), make([]node, 0, batch)
	flush := func() {
		t.prefetch(edges)
		for i, e := range edges {
			t.index(e, nodes[i])
		}
		edges, nodes = edges[:0], nodes[:0]
	}
	follows := false
	for e := range t.all() {
		if isRoot := len(e.label) == 0; !isRoot && !follows {
			edges, nodes = append(edges, t.hashEdge(e.parent, e.label)), append(nodes, e.node)
		}
		if len(edges) == batch {
			flush()
		}
		follows = *t.head(e.node)&childFollows != 0
	}
	flush()
}
