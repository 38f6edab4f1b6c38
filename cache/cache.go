// Package cache keeps DNS answers for as long as their TTLs allow, within a
// budget of bytes.
//
// Answers are kept in a trie of labels, so that a name can be flushed with all
// under it. A hit takes no lock and allocates nothing.
package cache

import (
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxPerName bounds the entries of one name, which a look-up scans one by one.
// It is far more than the types that real clients ask for one name.
const maxPerName = 64

// bytesPerBucket sizes the index so that a full cache has about one entry in each bucket.
const bytesPerBucket = 256

// Options configure a [Cache].
type Options struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// MaxBytes bounds the memory of answers, trie and index together.
	// With 0, nothing is stored.
	MaxBytes int64
	// Stale is how long an answer is kept after it has expired.
	Stale time.Duration
}

// A Cache is safe for concurrent use.
type Cache struct {
	clock clock
	index index
	stale time.Duration

	mu       sync.Mutex // held to change the index, and for all below
	trie     trie
	queue    sieve
	maxBytes int64
	bytes    int64 // of the entries
	entries  int
	changes  uint64
}

// New returns an empty cache.
func New(opts Options) *Cache {
	c := &Cache{maxBytes: opts.MaxBytes, stale: opts.Stale}
	c.clock.read = systemClock()
	c.index.init(opts.MaxBytes / bytesPerBucket)
	c.trie.init(opts.MaxBytes / bytesPerBucket / 2)
	return c
}

// A Key names an answer.
type Key struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	wire.Question
	// Origin identifies the upstream and the settings that produced the answer. An
	// answer is found only under the Origin that it was stored with, and replaces no other's.
	Origin uint64
}

// A Hit is a stored answer.
type Hit struct {
	Answer wire.Answer
	// Age is the time since it was stored, and TTL the age at which it expires.
	Age, TTL time.Duration
	// Held is set while a [Cache.Hold] lasts: fetching this stale answer failed
	// a moment ago, so it is best served without waiting for another try.
	Held bool

	entry *entry
}

// Expired reports whether the answer is stale.
func (h Hit) Expired() bool { return h.Age >= h.TTL }

// Get returns the answer for key. It has expired only if [Options.Stale] allows that.
func (c *Cache) Get(key Key) (hit Hit, ok bool) {
	e := c.find(key)
	if e == nil {
		return Hit{}, false
	}
	now := c.clock.now()
	if e.unusable(now, c.stale) {
		c.dropUnusable(e)
		return Hit{}, false
	}
	e.visit()
	held := now >= e.expires && int64(now) < e.heldUntil.Load()
	return Hit{Answer: e.answer, Age: max(now-e.stored, 0), TTL: e.expires - e.stored, Held: held, entry: e}, true
}

// Asked reports whether there is an answer for key, and whether [Cache.Get] has
// returned it since it was stored. It does not count as a use itself.
func (c *Cache) Asked(key Key) (wasAsked, ok bool) {
	e := c.find(key)
	return e != nil && e.marks.Load()&asked != 0, e != nil
}

// Warm loads the entries for names into the CPU's cache. The waits for memory
// then overlap, where each [Cache.Get] would wait in turn. It is only a hint,
// so a name may be any bytes.
func (c *Cache) Warm(names []wire.Name) { c.index.warm(names) }

func (c *Cache) find(key Key) *entry {
	return c.index.find(key.Name, variantOf(key.Question), key.Origin)
}

// dropUnusable never waits: if the cache is busy, eviction gets to e later.
func (c *Cache) dropUnusable(e *entry) {
	if c.mu.TryLock() {
		defer c.mu.Unlock()
		if e.parent != nil {
			c.remove(e)
		}
	}
}

// Claim picks one caller to refresh the answer of a hit: once it has returned
// true, it returns false for that answer for the given time. It is always
// false for a provisional answer. It takes no lock.
func (c *Cache) Claim(hit Hit, d time.Duration) bool {
	now, until := c.clock.now(), hit.entry.claimedUntil.Load()
	return !hit.entry.provisional && int64(now) >= until && hit.entry.claimedUntil.CompareAndSwap(until, int64(now+d))
}

// Hold sets [Hit.Held] on the answer for key, if that has expired, for the
// given time or until it is replaced.
func (c *Cache) Hold(key Key, d time.Duration) {
	if e, now := c.find(key), c.clock.now(); e != nil && now >= e.expires {
		e.heldUntil.Store(int64(now + d))
	}
}

// Put stores a copy of the answer for key for ttl, and evicts others to make
// room. An answer that cannot be stored still removes the old one. A SERVFAIL
// does not replace a usable answer: it only makes [Cache.Claim] fail for ttl.
func (c *Cache) Put(key Key, answer wire.Answer, ttl time.Duration) {
	c.PutAged(key, answer, 0, ttl)
}

// PutAged is [Cache.Put] for an answer that has spent age of its ttl elsewhere.
func (c *Cache) PutAged(key Key, answer wire.Answer, age, ttl time.Duration) {
	c.put(newEntry(key, answer), age, ttl, c.clock.now())
}

// PutProvisional is [Cache.Put] for an answer that must not outlast its ttl: it
// is never served stale, saved, or claimed for a refresh.
func (c *Cache) PutProvisional(key Key, answer wire.Answer, ttl time.Duration) {
	e := newEntry(key, answer)
	e.provisional = true
	c.put(e, 0, ttl, c.clock.now())
}

func (c *Cache) put(e *entry, age, ttl, now time.Duration) {
	e.stored, e.expires = now-age, now-age+ttl
	storable := e.expires > e.stored && !e.unusable(now, c.stale) && c.tablesSize()+pathSize(e.name)+e.size() <= c.maxBytes

	c.mu.Lock()
	defer c.mu.Unlock()
	if e.isFailure() || !storable {
		switch old := c.index.find(e.name, e.variant, e.origin); {
		case old == nil:
		case e.isFailure() && !old.isFailure() && !old.unusable(now, c.stale):
			old.claimedUntil.Store(int64(e.expires))
			return
		default:
			c.remove(old)
		}
	}
	if storable {
		c.insert(e, now)
	}
}

func (c *Cache) insert(e *entry, now time.Duration) {
	var old, oldest *entry
	count := 0
	for other := range c.index.named(e.name) {
		if oldest, count = other, count+1; other.variant == e.variant && other.origin == e.origin {
			old = other
		}
	}
	// The new entry goes in before the old one comes out, so that a reader
	// finds one of them, and their node is not pruned.
	c.add(e, old)
	if old != nil {
		e.marks.Or(old.marks.Load() & visited)
		c.remove(old)
	} else if count == maxPerName {
		c.remove(oldest)
	}
	for c.size() > c.maxBytes {
		c.remove(c.queue.victim(e, func(e *entry) bool { return e.unusable(now, c.stale) }))
	}
}

func (c *Cache) size() int64       { return c.tablesSize() + c.trie.bytes + c.bytes }
func (c *Cache) tablesSize() int64 { return c.index.size() + c.trie.size() }

// Flush removes the answers for name and all names under it, and returns their number.
func (c *Cache) Flush(name wire.Name) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.entries
	for e := range c.index.named(name) {
		c.remove(e)
	}
	if n := c.trie.find(name); n != nil {
		c.flush(n)
	}
	return before - c.entries
}

// FlushProvisional removes what only tells of a moment: provisional answers and failures.
func (c *Cache) FlushProvisional() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for e, newer := c.queue.oldest, (*entry)(nil); e != nil; e = newer {
		if newer = e.newer; e.provisional || e.isFailure() {
			c.remove(e)
		}
	}
}

func (c *Cache) flush(n *node) {
	for n.firstChild != nil {
		c.flush(n.firstChild) // removing its last leaf prunes the child, so the loop ends
	}
	for n.firstLeaf != nil {
		c.remove(n.firstLeaf)
	}
}

// Stats describe what a cache holds.
type Stats struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Entries int
	Bytes   int64
	// Changes grows whenever an entry is added or removed.
	Changes uint64
}

// Stats returns the current figures. Entries that have expired count until they are dropped.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Stats{Entries: c.entries, Bytes: c.size(), Changes: c.changes}
}

func (c *Cache) add(e, old *entry) {
	c.index.add(e, old)
	c.trie.add(e)
	c.queue.push(e)
	c.bytes += e.size()
	c.entries++
	c.changes++
}

func (c *Cache) remove(e *entry) {
	c.index.remove(e)
	c.trie.remove(e)
	c.queue.remove(e)
	c.bytes -= e.size()
	c.entries--
	c.changes++
}
