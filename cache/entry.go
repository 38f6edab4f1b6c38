package cache

import (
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

// An entry is one stored answer.
type entry struct {
	variant
	visited atomic.Bool
	next    atomic.Pointer[entry] // of the same name, stored earlier

	origin          uint64
	answer          wire.Answer
	stored, expires time.Duration // on the cache's clock
	node            *node

	claimedUntil, heldUntil atomic.Int64 // on that clock too

	newer, older *entry // in the eviction queue
}

func (e *entry) size() int64 {
	return allocated(int(unsafe.Sizeof(*e))) + int64(e.answer.Size())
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

// allocated returns about what the allocator spends on a small object.
func allocated(size int) int64 {
	const step = 16
	return int64(size+step-1) / step * step
}

// entry returns the node's entry of that variant, or nil. The node may be nil.
func (n *node) entry(v variant) *entry {
	if n == nil {
		return nil
	}
	e := n.entries.Load()
	for e != nil && e.variant != v {
		e = e.next.Load()
	}
	return e
}

func (n *node) oldestEntry() (oldest *entry, count int) {
	for e := n.entries.Load(); e != nil; e = e.next.Load() {
		oldest = e
		count++
	}
	return oldest, count
}

func (n *node) link(e *entry) {
	e.node = n
	e.next.Store(n.entries.Load())
	n.entries.Store(e)
}

// unlink leaves e.next alone, for a reader that stands on e.
func (n *node) unlink(e *entry) {
	link := &n.entries
	for link.Load() != e {
		link = &link.Load().next
	}
	link.Store(e.next.Load())
}
