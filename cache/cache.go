// Package cache keeps DNS answers for as long as their TTLs allow, within a
// budget of bytes.
//
// Answers hang in a trie of labels, so that a name can be flushed with all
// under it. A hit takes no lock and allocates nothing.
package cache

import (
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxPerName bounds the entries of one name, which a look-up scans in a line.
// It is far more than the types that clients ask in earnest.
const maxPerName = 64

// Options configure a [Cache].
type Options struct {
	// MaxBytes bounds the memory of answers, trie and index together.
	// With 0, nothing is stored.
	MaxBytes int64
}

// A Cache is safe for concurrent use.
type Cache struct {
	clock clock
	trie  trie

	mu       sync.Mutex // held to change the trie, and for all below
	queue    sieve
	maxBytes int64
	bytes    int64 // of the entries; the trie counts its own
	entries  int
}

// New returns an empty cache.
func New(opts Options) *Cache {
	c := &Cache{maxBytes: opts.MaxBytes}
	c.clock.read = systemClock()
	c.trie.init(opts.MaxBytes)
	return c
}

// A Hit is a stored answer.
type Hit struct {
	Answer wire.Answer
	// Age is the time since it was stored.
	Age time.Duration
}

// Get returns the answer to q, if there is one that has not expired.
func (c *Cache) Get(q wire.Question) (hit Hit, ok bool) {
	e := c.trie.find(q.Name).entry(variantOf(q))
	if e == nil {
		return Hit{}, false
	}
	now := c.clock.now()
	if e.expired(now) {
		c.dropExpired(e)
		return Hit{}, false
	}
	e.visit()
	return Hit{Answer: e.answer, Age: max(now-e.stored, 0)}, true
}

// dropExpired never waits: if the cache is busy, eviction gets to e later.
func (c *Cache) dropExpired(e *entry) {
	if c.mu.TryLock() {
		defer c.mu.Unlock()
		if e.node.entry(e.variant) == e {
			c.remove(e)
		}
	}
}

// Put stores the answer to q for ttl, and evicts others to make room. A
// SERVFAIL does not replace an answer.
func (c *Cache) Put(q wire.Question, answer wire.Answer, ttl time.Duration) {
	now := c.clock.now()
	e := &entry{variant: variantOf(q), answer: answer, stored: now, expires: now + ttl}
	if ttl <= 0 || e.size()+c.trie.sizeAlone(q.Name) > c.maxBytes {
		return
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.trie.insert(q.Name)
	old := n.entry(e.variant)
	if old != nil && e.isFailure() && !old.isFailure() && !old.expired(now) {
		return
	}
	// The new entry goes in before the old one comes out, so that a reader
	// finds one of them, and the node is not pruned.
	c.add(n, e)
	if old != nil {
		e.visited.Store(old.visited.Load())
		c.remove(old)
	} else if oldest, count := n.oldestEntry(); count > maxPerName {
		c.remove(oldest)
	}
	for c.bytes+c.trie.bytes > c.maxBytes {
		c.remove(c.queue.victim(now, e))
	}
}

// Flush removes the answers for name and all names under it, and returns their number.
func (c *Cache) Flush(name wire.Name) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.entries
	if n := c.trie.find(name); n != nil {
		c.flush(n)
	}
	return before - c.entries
}

func (c *Cache) flush(n *node) {
	for n.firstChild != nil {
		c.flush(n.firstChild) // which ends by pruning that child
	}
	for e := n.entries.Load(); e != nil; e = n.entries.Load() {
		c.remove(e)
	}
}

// Stats describe what a cache holds.
type Stats struct {
	Entries int
	Bytes   int64
}

// Stats returns the current figures. Entries that have expired count until they are dropped.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Stats{Entries: c.entries, Bytes: c.bytes + c.trie.bytes}
}

func (c *Cache) add(n *node, e *entry) {
	n.link(e)
	c.queue.push(e)
	c.bytes += e.size()
	c.entries++
}

func (c *Cache) remove(e *entry) {
	e.node.unlink(e)
	c.trie.prune(e.node)
	c.queue.remove(e)
	c.bytes -= e.size()
	c.entries--
}
