package cache

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// bytesPerBucket sizes the index so that a full cache has about one node in each bucket.
const bytesPerBucket = 256

// A trie holds names by their labels, from the right: each node hangs under
// that of its parent name. All nodes are also in one hash table, by their whole
// name, since a hit is bound by memory and a walk would wait for it at each label.
//
// One writer at a time may change it while any number of readers call find.
// That works because the table is sized once, from the budget, and because a
// node that is unlinked still leads on to the rest of its bucket.
type trie struct {
	seed    maphash.Seed
	buckets []atomic.Pointer[node]
	root    node
	bytes   int64
}

type node struct {
	next    atomic.Pointer[node] // in the same bucket
	entries atomic.Pointer[entry]
	name    wire.Name
	hash    uint32
	short   [36]byte // holds name, if it fits

	// Only the writer uses these, to prune and to walk a subtree.
	parent, firstChild, prevSibling, nextSibling *node
}

func (t *trie) init(maxBytes int64) {
	const maxBuckets = 1 << 26
	wanted := min(max(maxBytes/bytesPerBucket, 1), maxBuckets)
	t.seed = maphash.MakeSeed()
	t.buckets = make([]atomic.Pointer[node], 1<<(bits.Len64(uint64(wanted))-1))
	t.bytes = t.indexSize()
	t.root.name = wire.Name{0}
}

func (t *trie) indexSize() int64 {
	return int64(len(t.buckets)) * int64(unsafe.Sizeof(t.buckets[0]))
}

func nodeSize(name wire.Name) int64 {
	size := allocated(int(unsafe.Sizeof(node{})))
	if len(name) > len(node{}.short) {
		size += allocated(len(name))
	}
	return size
}

// sizeAlone returns the bytes of the trie if it held name and nothing else.
func (t *trie) sizeAlone(name wire.Name) int64 {
	size := t.indexSize()
	for ; !name.IsRoot(); name = name.Parent() {
		size += nodeSize(name)
	}
	return size
}

func (t *trie) hash(name wire.Name) uint32 { return uint32(maphash.Bytes(t.seed, name)) }

func (t *trie) bucket(hash uint32) *atomic.Pointer[node] {
	return &t.buckets[hash&uint32(len(t.buckets)-1)]
}

// find returns the node of name, or nil.
func (t *trie) find(name wire.Name) *node {
	if name.IsRoot() {
		return &t.root
	}
	hash := t.hash(name)
	n := t.bucket(hash).Load()
	for n != nil && (n.hash != hash || !bytes.Equal(n.name, name)) {
		n = n.next.Load()
	}
	return n
}

// insert returns the node of name, which it adds if need be.
func (t *trie) insert(name wire.Name) *node {
	if n := t.find(name); n != nil {
		return n
	}
	parent := t.insert(name.Parent())
	n := &node{hash: t.hash(name), parent: parent, nextSibling: parent.firstChild}
	if len(name) <= len(n.short) {
		n.name = n.short[:0]
	}
	n.name = append(n.name, name...)
	if n.nextSibling != nil {
		n.nextSibling.prevSibling = n
	}
	parent.firstChild = n

	bucket := t.bucket(n.hash)
	n.next.Store(bucket.Load())
	bucket.Store(n)
	t.bytes += nodeSize(name)
	return n
}

// prune removes n, and then each ancestor, while it has no entries or children.
func (t *trie) prune(n *node) {
	for ; n != &t.root && n.firstChild == nil && n.entries.Load() == nil; n = n.parent {
		link := t.bucket(n.hash)
		for link.Load() != n {
			link = &link.Load().next
		}
		link.Store(n.next.Load())

		if n.prevSibling != nil {
			n.prevSibling.nextSibling = n.nextSibling
		} else {
			n.parent.firstChild = n.nextSibling
		}
		if n.nextSibling != nil {
			n.nextSibling.prevSibling = n.prevSibling
		}
		n.prevSibling, n.nextSibling = nil, nil
		t.bytes -= nodeSize(n.name)
	}
}
