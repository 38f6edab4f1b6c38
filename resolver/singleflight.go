package resolver

import (
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// reservedWaiters may always wait on a flight, so that many clients waiting
	// for one stuck name cannot make queries for other names fail.
	reservedWaiters = 16
	// maxExtraWaiters is how many more may wait, over all flights together.
	maxExtraWaiters = 4096
	// maxWaiters keeps one flight from taking all of those.
	maxWaiters = reservedWaiters + maxExtraWaiters/4
)

// singleflight lets the clients that ask the same question at the same time
// share one upstream query, and bounds how many queries and clients may wait.
type singleflight struct {
	mu           sync.Mutex
	byKey        map[string]*flight
	byClient     map[netip.Addr]int // flights, by the quotaKey of their leaders
	extraWaiters int                // beyond the reservedWaiters of each flight
}

// A flight is one upstream query in progress. The client that asked first is
// its leader and runs it. Later ones are waiters.
type flight struct {
	route    *route
	question wire.Question
	query    []byte
	key      string
	trace    transport.Trace
	client   netip.Addr  // the quotaKey of the leader
	sender   netip.Addr  // the leader, if that is a name server of the network
	prefetch bool        // it is to replace an answer that has not yet expired
	flushed  atomic.Bool // its answer may predate a flush, and is not stored

	deadline, traced context.Context // see withTrace; they outlast a reuse

	cause   cause
	asker   netip.Addr // and its Request.ClientID, for the warmer
	askerID string

	waiters int // guarded by singleflight.mu

	// done is closed once result is set. Most flights have no waiter, so it is
	// made only when needed, with singleflight.mu held and before the flight ends.
	done   chan struct{}
	result result
}

// A cause says why a flight was started.
type cause uint8

const (
	askedFirst cause = iota // by a client, with no earlier answer in the cache
	askedAgain
	askedByRelay // for the program itself
	keptWarm
)

var flightPool = sync.Pool{New: func() any { return new(flight) }}

var (
	errNoUpstream = wire.ExtendedError{Code: wire.ErrorUnreachable, Text: "no upstream is configured"}
	errOverloaded = wire.ExtendedError{Text: "too many queries are waiting for an upstream"}
)

// joinFlight makes c a waiter on the flight for its question, or the leader of
// a new one. If a limit is reached or the answer has just arrived, c is done instead.
func (c *call) joinFlight(rt *route) (res result, done bool) {
	if rt.upstream == nil {
		return c.failOrStale(errNoUpstream), true
	}
	q, key := c.flightKey(rt)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if f := c.opts.flights.byKey[string(key)]; f != nil {
		if !c.opts.flights.addWaiter(f) {
			return c.failOrStale(errOverloaded), true
		}
		c.flight, c.isLeader = f, false
		return result{}, false
	}
	// A flight may have ended since the caller looked in the cache.
	if hit, ok := c.opts.Cache.Get(rt.cacheKey(q)); ok && !hit.Expired() {
		return cachedResult(hit), true
	}
	if !c.mayAddFlight(c.opts.MaxInflight) {
		return c.failOrStale(errOverloaded), true
	}
	why := askedFirst
	if c.hasStale {
		why = askedAgain
	}
	c.flight, c.isLeader = c.addFlight(rt, q, key, why), true
	return result{}, false
}

// refresh fetches the answer of hit again in the background. Claim lets only
// one caller a second through, so that the hits of a popular name take no lock.
func (c *call) refresh(rt *route, hit cache.Hit) {
	if rt.upstream == nil || hit.Answer.Rcode() == wire.ServFail || !c.opts.Cache.Claim(hit, failureTTL) {
		return
	}
	c.startRefresh(rt, askedAgain, !hit.Expired())
}

// startRefresh starts a flight that no client waits for, if there is none yet. Refreshes
// stop at half of MaxInflight, to leave room for clients that wait.
func (c *call) startRefresh(rt *route, why cause, prefetch bool) (started bool) {
	limit := (c.opts.MaxInflight + 1) / 2
	if why == keptWarm {
		limit = min(limit, busyFlights)
	}
	q, key := c.flightKey(rt)
	c.opts.flights.mu.Lock()
	defer c.opts.flights.mu.Unlock()
	if started = c.opts.flights.byKey[string(key)] == nil && c.mayAddFlight(limit); started {
		f := c.addFlight(rt, q, key, why)
		f.prefetch = prefetch
		go c.opts.fetch(f)
	}
	return started
}

// flightKey is equal for flights that would bring the same answer. It is the
// hash of the route's settings, followed by the query to send upstream. Each of
// the network's servers has keys of its own, since its query may be the very one
// that a flight has sent it.
func (c *call) flightKey(rt *route) (q wire.Question, key []byte) {
	q = c.question
	server := uint64(1 + slices.Index(c.opts.Network.Servers, c.client))
	return q, q.AppendQuery(binary.BigEndian.AppendUint64(c.scratch[:0], rt.configHash+server))
}

// mayAddFlight reports whether there are fewer than limit flights, and c's client
// is within its quota. The caller holds singleflight.mu.
func (c *call) mayAddFlight(limit int) bool {
	sf, quota := c.opts.flights, max(c.opts.MaxInflight*3/4, 1)
	return len(sf.byKey) < limit && (len(sf.byKey) < quota || sf.byClient[quotaKey(c.client)] < quota)
}

// quotaKey counts a public IPv6 /64 as one client, since one host can use any address in it.
func quotaKey(client netip.Addr) netip.Addr {
	if client.Is6() && client.IsGlobalUnicast() && !client.IsPrivate() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}

// addFlight registers a flight that c leads. The caller holds singleflight.mu.
func (c *call) addFlight(rt *route, q wire.Question, key []byte, why cause) *flight {
	const configHashSize = 8
	f := flightPool.Get().(*flight)
	f.route, f.question, f.key, f.client = rt, q, string(key), quotaKey(c.client)
	if f.cause, f.asker, f.askerID = why, c.client, c.clientID; c.own {
		f.cause = askedByRelay
	}
	f.query = append(f.query, key[configHashSize:]...)
	f.question.Name = f.query[wire.HeaderSize:][:len(q.Name)] // the flight may outlive c's copy
	if slices.Contains(c.opts.Network.Servers, c.client) {
		f.sender = c.client
	}
	c.opts.flights.byKey[f.key] = f
	c.opts.flights.byClient[f.client]++
	return f
}

// addWaiter reports whether one more client may wait on f. The caller holds sf.mu.
func (sf *singleflight) addWaiter(f *flight) bool {
	if f.waiters >= reservedWaiters {
		if sf.extraWaiters >= maxExtraWaiters || f.waiters >= maxWaiters {
			return false
		}
		sf.extraWaiters++
	}
	f.waiters++
	f.ensureDone()
	return true
}

// ensureDone makes f.done if there is none yet. The caller holds singleflight.mu.
func (f *flight) ensureDone() {
	if f.done == nil {
		f.done = make(chan struct{})
	}
}

// complete removes f, whose result is set, and wakes its waiters.
func (sf *singleflight) complete(f *flight) {
	sf.mu.Lock()
	delete(sf.byKey, f.key)
	if sf.byClient[f.client]--; sf.byClient[f.client] == 0 {
		delete(sf.byClient, f.client)
	}
	sf.extraWaiters -= max(f.waiters-reservedWaiters, 0)
	sf.mu.Unlock()
	if f.done != nil {
		close(f.done)
	}
}

// Flush removes name and all under it from the cache, and returns the number of
// answers. Those that are still being fetched reach their clients, and are not
// stored. It leaves [Options.Shared] to the caller.
func (r *Resolver) Flush(name wire.Name) int {
	r.flights.markFlushed(name)
	r.warmer.forget(name)
	return r.current.Load().Cache.Flush(name)
}

// markFlushed keeps the flights for name and all under it from storing their answers.
func (sf *singleflight) markFlushed(name wire.Name) {
	sf.mu.Lock()
	defer sf.mu.Unlock()
	for _, f := range sf.byKey {
		if f.question.Name.Within(name) {
			f.flushed.Store(true)
		}
	}
}
