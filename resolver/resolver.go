// Package resolver decides what becomes of a DNS query: it checks access,
// answers from the hosts trie and the cache, and relays the rest upstream.
//
// It owns no sockets. A listener hands each message to [Resolver.Resolve] and
// sends what comes back. The forwarder example is a whole program that does so.
package resolver

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Resolver answers queries. It is safe for concurrent use.
type Resolver struct {
	current atomic.Pointer[snapshot]
	flights *flights
	pause   atomic.Pointer[time.Time] // when it ends; nil if there is none
}

// New returns a resolver.
func New(opts Options) *Resolver {
	r := &Resolver{flights: &flights{byKey: map[string]*flight{}, byClient: map[netip.Addr]int{}}}
	r.Update(opts)
	return r
}

// Update replaces all options at once. Queries in flight finish under the old
// ones, so keep the old upstreams open for as long as the old time-out.
func (r *Resolver) Update(opts Options) {
	r.current.Store(newSnapshot(opts, r.flights))
}

// Warm makes it quicker to resolve a batch of queries for names, as one system
// call brings them. It is only a hint, so a name may be any bytes.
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
// A local answer or a cache hit allocates nothing if buf has room.
func (r *Resolver) Resolve(buf []byte, req Request) (reply []byte, miss *Miss) {
	c := r.begin(req)
	if c == nil {
		return nil, nil
	}
	if c.isOverRate() {
		if req.Stream {
			return c.end(buf, c.fail(wire.Refused, Refused, errOverRate)), nil
		}
		c.release() // a reply would reward a forged source
		return nil, nil
	}
	res, done := c.decide()
	if !done {
		return nil, (*Miss)(c)
	}
	return c.end(buf, res), nil
}

// decide is the way of a query. Unless it is done, c has joined a flight.
func (c *call) decide() (res result, done bool) {
	q := c.query.Question()
	res, to := c.answerHere(q)
	if to == nil {
		return res, true
	}

	hit, ok := c.opts.Cache.Get(to.key(q))
	switch {
	case !ok:
	case !hit.Expired():
		if c.opts.Prefetch && isDueForPrefetch(hit) {
			c.refresh(to, hit)
		}
		return cached(hit), true
	case hit.Held:
		c.refresh(to, hit)
		return stale(hit.Answer), true
	default:
		c.standIn, c.hasStandIn = hit.Answer, true
	}
	return c.board(to)
}

// answerHere returns the answer that needs no upstream, or else the route to one.
func (c *call) answerHere(q wire.Question) (result, *route) {
	if !c.admitted {
		return c.refuseClient(), nil
	}
	if flaw := c.query.Flaw(); flaw != wire.NoError {
		return c.turnDown(flaw), nil
	}
	if res, ok := c.fromHosts(q); ok {
		return res, nil
	}
	to, use := c.opts.routes.choose(q)
	if to == nil {
		return c.builtIn(q, use), nil
	}
	return result{}, to
}
