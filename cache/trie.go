package cache

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// bytesPerBucket sizes the index so that a full cache has about one node in each bucket.
const bytesPerBucket = 256

// A trie holds names by their labels, from the right. All of its edges are in
// one hash table, so a child is found in one step however many siblings it has.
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
	label   string
	parent  *node
	next    atomic.Pointer[node] // in the same bucket
	entries atomic.Pointer[entry]
	hash    uint64

	// Only the writer uses these, to prune and to walk a subtree.
	firstChild, prevSibling, nextSibling *node
}

func (t *trie) init(maxBytes int64) {
	const maxBuckets = 1 << 26
	wanted := min(max(maxBytes/bytesPerBucket, 1), maxBuckets)
	t.seed = maphash.MakeSeed()
	t.buckets = make([]atomic.Pointer[node], 1<<(bits.Len64(uint64(wanted))-1))
	t.bytes = t.indexSize()
}

func (t *trie) indexSize() int64 {
	return int64(len(t.buckets)) * int64(unsafe.Sizeof(t.buckets[0]))
}

func nodeSize(labelSize int) int64 {
	return allocated(int(unsafe.Sizeof(node{}))) + allocated(labelSize)
}

// sizeAlone returns the bytes of the trie if it held name and nothing else.
func (t *trie) sizeAlone(name wire.Name) int64 {
	size := t.indexSize()
	for ; !name.IsRoot(); name = name.Parent() {
		size += nodeSize(len(name.Label()))
	}
	return size
}

// edgeHash rotates the parent's hash so that the order of labels matters.
func (t *trie) edgeHash(parent *node, label []byte) uint64 {
	const odd = 0x9e3779b97f4a7c15
	return maphash.Bytes(t.seed, label) ^ bits.RotateLeft64(parent.hash*odd, 32)
}

func (t *trie) bucket(hash uint64) *atomic.Pointer[node] {
	return &t.buckets[hash&uint64(len(t.buckets)-1)]
}

func (t *trie) child(parent *node, label []byte, hash uint64) *node {
	n := t.bucket(hash).Load()
	for n != nil && (n.hash != hash || n.parent != parent || n.label != string(label)) {
		n = n.next.Load()
	}
	return n
}

// find returns the node of name, or nil.
func (t *trie) find(name wire.Name) *node {
	n := &t.root
	for label := range name.Labels() {
		if n = t.child(n, label, t.edgeHash(n, label)); n == nil {
			break
		}
	}
	return n
}

// insert returns the node of name, which it adds if need be.
func (t *trie) insert(name wire.Name) *node {
	n := &t.root
	for label := range name.Labels() {
		hash := t.edgeHash(n, label)
		child := t.child(n, label, hash)
		if child == nil {
			child = t.addChild(n, label, hash)
		}
		n = child
	}
	return n
}

func (t *trie) addChild(parent *node, label []byte, hash uint64) *node {
	n := &node{label: string(label), parent: parent, hash: hash, nextSibling: parent.firstChild}
	if n.nextSibling != nil {
		n.nextSibling.prevSibling = n
	}
	parent.firstChild = n

	bucket := t.bucket(hash)
	n.next.Store(bucket.Load())
	bucket.Store(n)
	t.bytes += nodeSize(len(label))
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
		t.bytes -= nodeSize(len(n.label))
	}
}

// appendName appends the name that n stands for.
func (n *node) appendName(dst wire.Name) wire.Name {
	for ; n.parent != nil; n = n.parent {
		dst = append(append(dst, byte(len(n.label))), n.label...)
	}
	return append(dst, 0)
}
