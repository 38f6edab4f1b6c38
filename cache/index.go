package cache

import (
	"bytes"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/wire"
)

// An index is a hash table of the entries by their whole name. It saves a hit
// the walk down the trie, which would cost a CPU cache miss at each label.
//
// One writer at a time may change it while any number of readers call find.
// That works because it is sized once, and because an entry that is removed
// still links to the rest of its bucket.
type index struct {
	table[atomic.Pointer[entry]]
}

// find returns the entry for a variant of name from one origin, or nil.
func (x *index) find(name wire.Name, v variant, origin uint64) *entry {
	for e := range x.named(name) {
		if e.variant == v && e.origin == origin {
			return e
		}
	}
	return nil
}

// named yields the entries of name, the latest variant first.
func (x *index) named(name wire.Name) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		hash := x.hash(name)
		for e := x.bucket(hash).Load(); e != nil; e = e.next.Load() {
			if e.hash == hash && bytes.Equal(e.name, name) && !yield(e) {
				return
			}
		}
	}
}

// warm keeps each step in a loop of its own, so that no load waits for another.
func (x *index) warm(names []wire.Name) {
	const width = 64
	var buckets [width]*atomic.Pointer[entry]
	var entries [width]*entry
	for names := range slices.Chunk(names, width) {
		for i, name := range names {
			buckets[i] = x.bucket(x.hash(name))
		}
		for i := range names {
			entries[i] = buckets[i].Load()
		}
		for _, e := range entries[:len(names)] {
			if e != nil {
				e.touch()
			}
		}
		for _, e := range entries[:len(names)] {
			if e != nil {
				e.touchBytes()
			}
		}
	}
}

// add links e first in its bucket, or right before old if it replaces that, so
// that a concurrent reader is sure to find one of the two.
func (x *index) add(e, old *entry) {
	e.hash = x.hash(e.name)
	link := x.bucket(e.hash)
	if old != nil {
		link = x.linkTo(old)
	}
	e.next.Store(link.Load())
	link.Store(e)
}

// remove leaves e.next alone, so that a reader that has reached e can go on.
func (x *index) remove(e *entry) { x.linkTo(e).Store(e.next.Load()) }

func (x *index) linkTo(e *entry) *atomic.Pointer[entry] {
	link := x.bucket(e.hash)
	for link.Load() != e {
		link = &link.Load().next
	}
	return link
}
