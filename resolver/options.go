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

// The defaults for fields of [Options] that are zero.
const (
	defaultTimeout     = 4 * time.Second
	defaultMaxInflight = 4096
	defaultMaxTTL      = 24 * time.Hour
)

// Options configure a [Resolver]. Every field may be left out. The resolver
// keeps the slices and names in them, which must not be modified afterwards.
type Options struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Allow reports whether a client may ask. The address has no zone and is
	// not IPv4-mapped. Without it, all may.
	Allow func(client netip.Addr) bool
	// WithinRate counts a query of a client that may ask, and reports whether to
	// answer it. If not, a datagram is dropped and a stream gets REFUSED.
	WithinRate func(client netip.Addr) bool

	// Hosts answers and blocks names, before anything else.
	Hosts *hosts.Trie
	// Clients filter for some addresses in their own way. The most specific
	// match wins, and of equal ones the first.
	Clients []Client
	// Rules apply to all clients.
	Rules Rules
	// Identify is told of each query from an address whose Client has no Device. It must
	// be quick. If it returns a channel, the query waits until that is closed, for 2 s at
	// most, and is then decided under the options in force.
	Identify func(client netip.Addr) <-chan struct{}
	// BlockMode is the reply for a blocked name.
	BlockMode BlockMode
	// BlockTypes get an empty answer for every name that would be relayed, unless
	// blocking is off for the client.
	BlockTypes []wire.Type
	// LocalTTL is the TTL of local and blocked answers. The default is 0.
	LocalTTL time.Duration

	// Cache keeps the upstreams' answers. Without it none are kept.
	Cache *cache.Cache
	// Shared is asked before an upstream is, and is given the upstreams' answers,
	// except those that are [transport.Trace.Provisional].
	Shared SharedCache
	// MinTTL and MaxTTL bound the upstreams' TTLs. MinTTL raises neither a
	// TTL of 0 nor that of a negative answer. The default MaxTTL is a day.
	// A provisional answer is never raised, and lasts 30 s at most.
	MinTTL, MaxTTL time.Duration
	// Prefetch refreshes an answer that is hit in the last tenth of its life.
	// Whether stale ones are served is up to [cache.Options.Stale].
	Prefetch bool
	// KeepWarm is how many recurring questions are refreshed as they are about to expire,
	// unasked. That ends within minutes of the last query, or at an Update that lowers it.
	KeepWarm int
	// Optimistic serves an expired answer at once, and refreshes it meanwhile.
	Optimistic bool
	// WhileActive is called every second, from a client's query until minutes after the
	// last one. It must be quick. It is the place for [transport.KeepReady].
	WhileActive func()

	// Upstream is asked all that cannot be answered here. The caller closes it.
	// Without it, such queries get SERVFAIL.
	Upstream transport.Transport
	// PrivateUpstream is asked instead for names that mean nothing outside the
	// local network, such as printer.lan. Without it they do not exist.
	PrivateUpstream transport.Transport
	// PrivateDomains are private too, with all names under them.
	PrivateDomains []wire.Name
	// Network is set if the upstreams ask the name servers of the machine's network.
	Network Network
	// UpstreamID identifies both upstreams. Where a cache outlives its resolver,
	// answers that were fetched under another ID are not served.
	UpstreamID string
	// Validating is set if Upstream validates with DNSSEC. Then only a reply that is
	// [transport.Trace.Validated] keeps its AD, and none that a client asked
	// for unchecked, with CD, is cached.
	Validating bool
	// RebindProtection takes private addresses out of Upstream's answers.
	RebindProtection bool
	// Routes send some domains elsewhere. The longest matching suffix wins,
	// and of equal ones the first.
	Routes []Route
	// Timeout limits a whole miss, retries and aliases included. The default is 4 s. Misses
	// that start close together share a deadline, so one may get a little less.
	Timeout time.Duration
	// MaxInflight limits the upstream queries in progress. Clients that ask the
	// same question count as one. One client gets three quarters at most.
	// The default is 4096.
	MaxInflight int

	// Observe is called once for each reply, before that is sent. It must be
	// quick, and safe for concurrent use.
	Observe func(Event)
}

// A Network is the network that the machine is on at one moment.
type Network struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// ID changes when the machine moves. That ends all provisional answers, and
	// those for private names and under SearchDomains.
	ID string
	// SearchDomains are the public domains under which [Options.Upstream] may
	// answer from this network.
	SearchDomains []wire.Name
	// Servers are its name servers, without zones. One may pass a query of the
	// relay back to it, so their queries never wait for another client's.
	Servers []netip.Addr
}

// A snapshot is one immutable set of options, ready for use. A query sees the
// same one from start to end.
type snapshot struct {
	Options
	routes    routes
	clients   clients
	flights   *singleflight // shared by all snapshots of a resolver
	warmer    *warmer       // likewise, or nil without KeepWarm
	deadlines *deadlines
}

func newSnapshot(opts Options, flights *singleflight) *snapshot {
	opts.Timeout = cmp.Or(opts.Timeout, defaultTimeout)
	opts.MaxInflight = cmp.Or(opts.MaxInflight, defaultMaxInflight)
	opts.MaxTTL = cmp.Or(opts.MaxTTL, defaultMaxTTL)
	if opts.Cache == nil {
		opts.Cache = cache.New(cache.Options{})
	}
	return &snapshot{
		Options: opts, routes: newRoutes(&opts), clients: newClients(&opts),
		flights: flights, deadlines: &deadlines{timeout: opts.Timeout},
	}
}
