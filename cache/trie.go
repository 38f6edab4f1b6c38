package cache

import (
	"bytes"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A trie holds names by their labels, from the right. Entries are its leaves:
// those of www.example.com are under the node of example.com. All nodes are in
// one hash table, so a child is found in one step however many siblings it has.
//
// It is used under the cache's lock only.
type trie struct {
	table[*node]
	root  node
	bytes int64 // of the nodes
}

type node struct {
	next  *node // in the same bucket
	name  wire.Name
	hash  uint32
	short [36]byte // holds name, if it fits

	firstLeaf                                    *entry
	parent, firstChild, prevSibling, nextSibling *node
}

func nodeSize(name wire.Name) int64 {
	size := allocated(int(unsafe.Sizeof(node{})))
	if len(name) > len(node{}.short) {
		size += allocated(len(name))
	}
	return size
}

// pathSize returns the bytes of the nodes above a leaf of that name.
func pathSize(name wire.Name) (size int64) {
	for name = name.Parent(); !name.IsRoot(); name = name.Parent() {
		size += nodeSize(name)
	}
	return size
}

// find returns the node of name, or nil.
func (t *trie) find(name wire.Name) *node {
	if name.IsRoot() {
		return &t.root
	}
	hash := t.hash(name)
	n := *t.bucket(hash)
	for n != nil && (n.hash != hash || !bytes.Equal(n.name, name)) {
		n = n.next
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
	n.next, *bucket = *bucket, n
	t.bytes += nodeSize(name)
	return n
}

func (t *trie) add(e *entry) {
	n := t.insert(e.name.Parent())
	e.parent, e.nextLeaf = n, n.firstLeaf
	if e.nextLeaf != nil {
		e.nextLeaf.prevLeaf = e
	}
	n.firstLeaf = e
}

func (t *trie) remove(e *entry) {
	if e.prevLeaf != nil {
		e.prevLeaf.nextLeaf = e.nextLeaf
	} else {
		e.parent.firstLeaf = e.nextLeaf
	}
	if e.nextLeaf != nil {
		e.nextLeaf.prevLeaf = e.prevLeaf
	}
	t.prune(e.parent)
	e.parent, e.prevLeaf, e.nextLeaf = nil, nil, nil
}

// prune removes n, and then each ancestor, while it has no leaves or children.
func (t *trie) prune(n *node) {
	for ; n != &t.root && n.firstChild == nil && n.firstLeaf == nil; n = n.parent {
		link := t.bucket(n.hash)
		for *link != n {
			link = &(*link).next
		}
		*link = n.next

		if n.prevSibling != nil {
			n.prevSibling.nextSibling = n.nextSibling
		} else {
			n.parent.firstChild = n.nextSibling
		}
		if n.nextSibling != nil {
			n.nextSibling.prevSibling = n.prevSibling
		}
		t.bytes -= nodeSize(n.name)
	}
}
