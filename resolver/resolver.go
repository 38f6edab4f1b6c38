// Package resolver decides what becomes of a DNS query: it checks access,
// answers from the hosts trie and the cache, and relays the rest upstream.
//
// It owns no sockets. A listener hands each message to [Resolver.Resolve] and
// sends what comes back.
package resolver

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// What a zero field of [Options] stands for.
const (
	DefaultTimeout     = 4 * time.Second
	DefaultMaxInflight = 4096
	DefaultMaxTTL      = 24 * time.Hour
)

// Options configure a [Resolver]. Every field may be left out.
type Options struct {
	// Allow reports whether a client may ask. The address has no zone and is
	// not IPv4-mapped. Without it, all may.
	Allow func(client netip.Addr) bool

	// Hosts answers and blocks names, before anything else.
	Hosts *hosts.Trie
	// BlockMode is the reply for a blocked name.
	BlockMode BlockMode
	// LocalTTL is the TTL of local and blocked answers.
	LocalTTL time.Duration

	// Cache keeps the upstreams' answers.
	Cache *cache.Cache
	// MinTTL and MaxTTL bound the upstreams' TTLs. MinTTL raises neither a
	// TTL of 0 nor that of a negative answer.
	MinTTL, MaxTTL time.Duration
	// Prefetch refreshes an answer that is hit in the last tenth of its life.
	// Whether expired ones may stand in is up to [cache.Options.Stale].
	Prefetch bool

	// Upstream is asked all that cannot be answered here. The caller closes it.
	Upstream transport.Transport
	// PrivateUpstream is asked instead for names that mean nothing outside the
	// local network, such as printer.lan. Without it they do not exist.
	PrivateUpstream transport.Transport
	// UpstreamID identifies those two. Where a cache outlives its resolver,
	// answers that were fetched under another ID are not served.
	UpstreamID string
	// RebindProtection takes private addresses out of Upstream's answers.
	RebindProtection bool
	// Routes send some domains elsewhere. The longest matching suffix wins,
	// and of equal ones the first.
	Routes []Route
	// Timeout limits a whole miss, retries included.
	Timeout time.Duration
	// MaxInflight limits the questions that are out at once. Clients that ask
	// the same one share its place.
	MaxInflight int

	// Observe is called once for each reply, before that is sent. It must be
	// quick, and safe for concurrent use.
	Observe func(Event)
}

// A Resolver answers queries. It is safe for concurrent use.
type Resolver struct {
	opts    Options
	routes  routes
	flights flights
}

// New returns a resolver.
func New(opts Options) *Resolver {
	opts.Timeout = cmp.Or(opts.Timeout, DefaultTimeout)
	opts.MaxInflight = cmp.Or(opts.MaxInflight, DefaultMaxInflight)
	opts.MaxTTL = cmp.Or(opts.MaxTTL, DefaultMaxTTL)
	if opts.Cache == nil {
		opts.Cache = cache.New(cache.Options{})
	}
	return &Resolver{
		opts:    opts,
		routes:  newRoutes(opts),
		flights: flights{byKey: map[flightKey]*flight{}},
	}
}

// A Request is one message from a client.
type Request struct {
	Message []byte
	Client  netip.Addr
	// Stream is true where a reply may be larger than a datagram, as over TCP.
	Stream bool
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
	res, done := r.decide(c)
	if !done {
		return nil, (*Miss)(c)
	}
	return c.end(buf, res), nil
}

// decide is the way of a query. Unless it is done, c has joined a flight.
func (r *Resolver) decide(c *call) (res result, done bool) {
	if r.opts.Allow != nil && !r.opts.Allow(c.client) {
		return c.refuseClient(), true
	}
	if flaw := c.query.Flaw(); flaw != wire.NoError {
		return c.turnDown(flaw), true
	}

	q := c.query.Question()
	if res, ok := c.fromHosts(q); ok {
		return res, true
	}
	to, use := r.routes.choose(q)
	if to == nil {
		return c.builtIn(q, use), true
	}

	hit, ok := r.opts.Cache.Get(to.key(q))
	switch {
	case !ok:
	case !hit.Expired():
		if r.opts.Prefetch && isDueForPrefetch(hit) {
			r.refresh(c, to, hit)
		}
		return cached(hit), true
	case hit.Held:
		r.refresh(c, to, hit)
		return stale(hit.Answer), true
	default:
		c.standIn, c.hasStandIn = hit.Answer, true
	}
	return r.board(c, to)
}
