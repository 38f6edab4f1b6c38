package resolver

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// ownWaiters may wait on any flight, so that a crowd on a stuck name fails no other.
	ownWaiters = 16
	// sharedWaiters is how many more may wait, over all flights.
	sharedWaiters = 4096
	// maxWaiters keeps one flight from taking all of those.
	maxWaiters = ownWaiters + sharedWaiters/4
)

// A flight is one question on its way upstream, for every client that asks it meanwhile.
type flight struct {
	to       *route
	question wire.Question
	query    []byte
	key      string
	trace    transport.Trace
	client   netip.Addr // whose share it counts against
	prefetch bool
	flushed  atomic.Bool // its answer may predate a flush, and is not stored

	waiters int // under the lock of flights

	// done is closed once result is set. Most flights have nobody to wake, and
	// so have none. It is made under the lock of flights, before the landing.
	done   chan struct{}
	result result
}

// idleFlights keeps those that nobody but their leader has seen.
var idleFlights = sync.Pool{New: func() any { return new(flight) }}

type flights struct {
	mu       sync.Mutex
	byKey    map[string]*flight
	byClient map[netip.Addr]int
	crowd    int // waiters beyond each flight's own
}

var (
	errNoUpstream = wire.ExtendedError{Code: wire.ErrorUnreachable, Text: "no upstream is configured"}
	errOverloaded = wire.ExtendedError{Text: "too many queries are waiting for an upstream"}
)

// board puts c on the flight for its question, which it opens if there is
// none. Where that cannot or need not be, c is done.
func (c *call) board(to *route) (res result, done bool) {
	if to.upstream == nil {
		return c.unanswered(errNoUpstream), true
	}
	q, key := c.flightKey(to)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if f := c.opts.flights.byKey[string(key)]; f != nil {
		if !c.opts.flights.addWaiter(f) {
			return c.unanswered(errOverloaded), true
		}
		c.flight, c.leads = f, false
		return result{}, false
	}
	// A flight may have landed since the caller looked in the cache.
	if hit, ok := c.opts.Cache.Get(to.key(q)); ok && !hit.Expired() {
		return cached(hit), true
	}
	if !c.hasRoom(c.opts.MaxInflight) {
		return c.unanswered(errOverloaded), true
	}
	c.flight, c.leads = c.openFlight(to, q, key), true
	return result{}, false
}

// refresh fetches the answer of hit anew, with no client waiting. Most calls
// end at the claim, so that the hits of a popular name take no lock. Half of
// the room for flights is left to clients that do wait.
func (c *call) refresh(to *route, hit cache.Hit) {
	if to.upstream == nil || hit.Answer.Rcode() == wire.ServFail || !c.opts.Cache.Claim(hit, failureTTL) {
		return
	}
	q, key := c.flightKey(to)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if c.opts.flights.byKey[string(key)] == nil && c.hasRoom((c.opts.MaxInflight+1)/2) {
		f := c.openFlight(to, q, key)
		f.prefetch = !hit.Expired()
		go c.opts.fly(f)
	}
}

// flightKey is equal for flights that would bring the same answer: it is the
// route's origin, then the query, which is made of the question alone.
func (c *call) flightKey(to *route) (q wire.Question, key []byte) {
	q = c.query.Question()
	return q, q.AppendQuery(binary.BigEndian.AppendUint64(c.scratch[:0], to.origin))
}

// hasRoom reports whether c may open a flight, if there may be so many in all.
// Like openFlight, it is called with the lock of flights held.
func (c *call) hasRoom(limit int) bool {
	fs := c.opts.flights
	return len(fs.byKey) < limit && fs.byClient[shareholder(c.client)] < max(c.opts.MaxInflight*3/4, 1)
}

// shareholder counts a public IPv6 network as one client, as one host may have all of it.
func shareholder(client netip.Addr) netip.Addr {
	if client.Is6() && client.IsGlobalUnicast() && !client.IsPrivate() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}

func (c *call) openFlight(to *route, q wire.Question, key []byte) *flight {
	const originSize = 8
	f := idleFlights.Get().(*flight)
	f.to, f.question, f.key, f.client = to, q, string(key), shareholder(c.client)
	f.query = append(f.query, key[originSize:]...)
	f.question.Name = f.query[wire.HeaderSize:][:len(q.Name)]
	c.opts.flights.byKey[f.key] = f
	c.opts.flights.byClient[f.client]++
	return f
}

func (fs *flights) land(f *flight) {
	fs.mu.Lock()
	delete(fs.byKey, f.key)
	if fs.byClient[f.client]--; fs.byClient[f.client] == 0 {
		delete(fs.byClient, f.client)
	}
	fs.crowd -= max(f.waiters-ownWaiters, 0)
	fs.mu.Unlock()
	if f.done != nil {
		close(f.done)
	}
}

// recycle is for the leader of f, once that has landed.
func (f *flight) recycle() {
	if f.done == nil {
		*f = flight{query: f.query[:0]}
		idleFlights.Put(f)
	}
}

// watch gives f, which has not landed, its channel. The lock of flights is held.
func (f *flight) watch() {
	if f.done == nil {
		f.done = make(chan struct{})
	}
}

func (fs *flights) addWaiter(f *flight) bool {
	if f.waiters >= ownWaiters {
		if fs.crowd >= sharedWaiters || f.waiters >= maxWaiters {
			return false
		}
		fs.crowd++
	}
	f.waiters++
	f.watch()
	return true
}

// Flush removes name and all under it from the cache, and returns the number of
// answers. Those that are on their way reach their clients, and are not stored.
// It leaves [Options.Shared] to the caller.
func (r *Resolver) Flush(name wire.Name) int {
	r.flights.mu.Lock()
	for _, f := range r.flights.byKey {
		if f.question.Name.Within(name) {
			f.flushed.Store(true)
		}
	}
	r.flights.mu.Unlock()
	return r.current.Load().Cache.Flush(name)
}
