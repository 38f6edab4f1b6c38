// Package resolver decides what becomes of a DNS query: it checks access,
// answers from the hosts trie and the cache, and relays the rest upstream.
//
// The hosts trie holds the local tables and the block and allow lists. A route
// is the choice of upstream for a name.
//
// It owns no sockets. A listener hands each message to [Resolver.Resolve] and
// sends what comes back. The forwarder example is a whole program that does so.
//
// Resolve answers what needs no waiting: names in the hosts trie, special-use
// names and cache hits. Any other query becomes a [Miss]. Clients that ask the
// same question share one exchange with a Transport (singleflight). Its reply
// is scrubbed of records that do not belong to the question, has private addresses
// removed if rebind protection is on, gets its TTLs bounded, and is packed and
// cached. Each client's reply is then written from that one answer.
//
// An alias whose target belongs to a table or to another route is asked about
// again, and the answers are joined for each reply.
package resolver

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Resolver answers queries. It is safe for concurrent use.
type Resolver struct {
	current  atomic.Pointer[snapshot]
	flights  *singleflight
	warmer   *warmer
	activity *activity
	pause    atomic.Pointer[time.Time] // when a pause of blocking ends, or nil

	identifying atomic.Int32 // queries that wait for Options.Identify
}

// New returns a resolver. It starts no goroutine, and there is nothing to close.
func New(opts Options) *Resolver {
	r := &Resolver{flights: &singleflight{byKey: map[string]*flight{}, byClient: map[netip.Addr]int{}}}
	r.warmer = newWarmer(r)
	r.activity = newActivity(r.whileActive, r.warmer.forgetAll)
	r.Update(opts)
	return r
}

// Update replaces all options at once. Queries in flight finish under the old
// ones, so keep the old upstreams open for as long as the old time-out.
func (r *Resolver) Update(opts Options) {
	next := newSnapshot(opts, r.flights)
	if opts.KeepWarm > 0 {
		next.warmer = r.warmer
	}
	old := r.current.Swap(next)
	if old != nil && opts.KeepWarm < old.KeepWarm {
		r.warmer.forgetAll()
	}
	if old != nil && old.Network.ID != opts.Network.ID {
		r.flights.markFlushed(wire.Name{0})
		next.Cache.FlushProvisional()
	}
}

// Warm loads what a batch of queries for names will need into the CPU's cache,
// so that the waits for memory overlap. It is only a hint, so a name may be any bytes.
func (r *Resolver) Warm(names []wire.Name) {
	s := r.current.Load()
	s.Hosts.Warm(names)
	s.Cache.Warm(names)
}

// A Request is one message from a client.
type Request struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Message []byte
	Client  netip.Addr
	// ClientID picks the [Client] that has it among its IDs, if any. It grants no access.
	ClientID string
	// Stream is true where a reply may be larger than a datagram, as over TCP.
	Stream bool
	// Encrypted is true where padding the reply hides its size.
	Encrypted bool
	// Own marks a look-up by the program itself, such as for the host of a
	// list. It is not refused, blocked or observed.
	Own bool
}

// Resolve takes a request as far as it can go without waiting. It returns
// either the reply, appended to buf, or a miss that the caller must finish, or
// neither, for a message that is to be dropped. It keeps no part of req.Message.
//
// A local answer or a cache hit allocates nothing if buf has room, except to deny
// a single label, or to apply rebind protection across an alias.
func (r *Resolver) Resolve(buf []byte, req Request) (reply []byte, miss *Miss) {
	c := r.newCall(req)
	if c == nil {
		return nil, nil
	}
	if c.isOverRate() {
		if req.Stream {
			return c.reply(buf, c.fail(wire.Refused, Refused, errOverRate)), nil
		}
		c.release() // the source may be forged, and a reply would go to the victim
		return nil, nil
	}
	if c.mayAsk && !c.own && (c.opts.warmer != nil || c.opts.WhileActive != nil) {
		r.activity.noteQuery()
	}
	if c.identify() {
		return nil, (*Miss)(c)
	}
	res, done := c.followAliases(c.decide())
	if !done {
		return nil, (*Miss)(c)
	}
	return c.reply(buf, res), nil
}

// decide answers c.question locally or from the cache if it can. Otherwise c joins
// the upstream query for it and is not done, and [Miss.Finish] takes over.
func (c *call) decide() (res result, done bool) {
	res, rt := c.answerLocally()
	if c.route = rt; rt == nil {
		return res, true
	}

	hit, ok := c.opts.Cache.Get(rt.cacheKey(c.question))
	switch {
	case !ok:
	case !hit.Expired():
		if c.opts.Prefetch && isDueForPrefetch(hit) {
			c.refresh(rt, hit)
		}
		return cachedResult(hit), true
	case hit.Held || c.opts.Optimistic: // Held: the upstream failed or was slow a moment ago
		c.refresh(rt, hit)
		return staleResult(hit.Answer, ""), true
	default: // expired: fetch it again, and fall back on it if that fails
		c.stale, c.hasStale = hit.Answer, true
	}
	return c.joinFlight(rt)
}

// answerLocally returns the answer that needs no upstream, or else the route to one.
func (c *call) answerLocally() (result, *route) {
	if !c.mayAsk {
		return c.refuseClient(), nil
	}
	if flaw := c.query.Flaw(); flaw != wire.NoError {
		return c.failInvalid(flaw), nil
	}
	if res, ok := c.answerFromHosts(); ok {
		return res, nil
	}
	rt, use := c.chooseRoute(c.question)
	switch {
	case rt == nil:
		return c.answerSpecialUse(use), nil
	case !c.filter.off && slices.Contains(c.opts.BlockTypes, c.question.Type):
		return c.blockedType(), nil
	}
	return result{}, rt
}
