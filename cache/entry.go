package cache

import (
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A variant tells the entries of one name apart.
type variant struct {
	qtype  wire.Type
	do, cd bool
}

func variantOf(q wire.Question) variant {
	return variant{qtype: q.Type, do: q.DO, cd: q.CD}
}

// An entry is one stored answer. What a hit reads comes last, next to the
// bytes of the name and the answer, which share the entry's allocation.
type entry struct {
	newer, older       *entry // in the eviction queue
	prevLeaf, nextLeaf *entry // in the trie
	parent             *node  // nil once the entry is removed

	claimedUntil, heldUntil atomic.Int64 // on the cache's clock

	next            atomic.Pointer[entry] // in the index's bucket
	origin          uint64
	stored, expires time.Duration // on the cache's clock
	answer          wire.Answer
	name            wire.Name
	hash            uint32
	variant
	visited atomic.Bool
	size    int32 // of its memory
}

// newEntry copies the key's name and the answer.
func newEntry(key Key, answer wire.Answer) *entry {
	e, room := allocEntry(len(key.Name) + answer.Size())
	e.size = int32(allocated(int(unsafe.Sizeof(*e)) + cap(room)))
	e.origin, e.variant = key.Origin, variantOf(key.Question)
	room = append(room, key.Name...)
	e.name, e.answer = room, answer.CopyTo(room[len(room):])
	return e
}

// allocEntry returns an entry, and room for so many bytes. Each of the rooms
// fills up one of the allocator's size classes, whatever the size of a pointer.
func allocEntry(size int) (*entry, []byte) {
	const (
		fixed                = int(unsafe.Sizeof(entry{}))
		small, medium, large = 224 - fixed, 256 - fixed, 320 - fixed
	)
	type with[Room any] struct {
		entry
		room Room
	}
	switch {
	case size <= small:
		e := new(with[[small]byte])
		return &e.entry, e.room[:0]
	case size <= medium:
		e := new(with[[medium]byte])
		return &e.entry, e.room[:0]
	case size <= large:
		e := new(with[[large]byte])
		return &e.entry, e.room[:0]
	}
	return new(entry), slices.Grow([]byte(nil), size)
}

// useless reports whether e is too old even to be served stale, as a failure never is.
func (e *entry) useless(now, stale time.Duration) bool {
	return now >= e.expires && (e.isFailure() || now-e.expires >= stale)
}

func (e *entry) isFailure() bool { return e.answer.Rcode() == wire.ServFail }

// visit looks before it writes, so that cores share a hot entry's cache line.
func (e *entry) visit() {
	if !e.visited.Load() {
		e.visited.Store(true)
	}
}

// touch reads the first and the last of the fields that a hit needs.
func (e *entry) touch() {
	e.next.Load()
	e.visited.Load()
}

// allocated returns about what the allocator spends on a small object.
func allocated(size int) int64 {
	const step = 16
	return int64(size+step-1) / step * step
}
