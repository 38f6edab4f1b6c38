package cache

import (
	"math/bits"
	"runtime"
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
	origin          uint64                // see Key.Origin
	stored, expires time.Duration         // on the cache's clock
	answer          wire.Answer
	name            wire.Name
	hash            uint32
	variant
	marks       atomic.Uint32 // visited and asked
	units       uint16        // its memory in allocUnits, as a wider field would enlarge every entry
	provisional bool
}

// A hit sets both of an entry's marks.
const (
	visited = 1 << iota // it has had a hit since the sieve's hand last passed
	asked               // it has had one since it was stored
)

const (
	entrySize = int(unsafe.Sizeof(entry{}))
	// mallocHeader is what the allocator adds to an object with pointers, of an
	// entry's size. It does so from 128 bytes on 32-bit systems, and from 512 on others.
	mallocHeader = (64 - bits.UintSize) / 4
)

// newEntry copies the key's name and the answer.
func newEntry(key Key, answer wire.Answer) *entry {
	e, room := allocEntry(len(key.Name) + answer.Size())
	e.units = uint16(allocated(entrySize+mallocHeader+cap(room)) / allocUnit)
	e.origin, e.variant = key.Origin, variantOf(key.Question)
	room = append(room, key.Name...)
	e.name, e.answer = room, answer.CopyTo(room[len(room):])
	return e
}

// allocEntry returns an entry and a buffer for size bytes, in one allocation if they
// are few. Each such allocation exactly fills one of the allocator's size classes.
func allocEntry(size int) (*entry, []byte) {
	const (
		fixed                = entrySize + mallocHeader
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

func (e *entry) size() int64 { return int64(e.units) * allocUnit }

// unusable reports whether e has expired and may not be served stale either.
func (e *entry) unusable(now, stale time.Duration) bool {
	return now >= e.expires && (e.isTransient() || now-e.expires >= stale)
}

// isTransient reports whether e is of a kind that is never served stale or saved.
func (e *entry) isTransient() bool { return e.provisional || e.isFailure() }

func (e *entry) isFailure() bool { return e.answer.Rcode() == wire.ServFail }

// visit writes only if it must, as a write takes the cache line from the other cores.
func (e *entry) visit() {
	if e.marks.Load() != visited|asked {
		e.marks.Store(visited | asked)
	}
}

// touch brings the fields that a hit needs into the CPU's cache.
func (e *entry) touch() {
	e.next.Load()
	runtime.KeepAlive(e.answer.Size()) // or the compiler would drop the load
	e.marks.Load()
}

// touchBytes does so for the name, and the start of the answer behind it.
func (e *entry) touchBytes() { runtime.KeepAlive(e.name[len(e.name)-1]) }

// allocUnit is the usual step between the allocator's small size classes, in bytes.
const allocUnit = 16

// allocated returns about what the allocator spends on a small object.
func allocated(size int) int64 { return int64(size+allocUnit-1) / allocUnit * allocUnit }
