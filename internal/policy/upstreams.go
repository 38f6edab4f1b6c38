package policy

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/transport"
)

// Whether a server is reached through the proxy, if the settings name one.
const (
	viaProxy = true
	directly = false
)

// Upstreams are all the servers that one version of the settings forwards to.
type Upstreams struct {
	cfg    *config.Config
	direct transport.Options // how a server is reached without the proxy
	tables *tablesInForce    // behind direct.Hosts
	// follower is nil unless a setting needs the machine's network.
	follower *follower
	// validator is nil, and its ID empty, unless the settings validate.
	validator   *dnssec.Validator
	validatorID string

	// Groups share the transport to a server, and so its connections and health.
	servers  map[serverKey]*server
	standard transport.Transport            // the default upstreams, with the fallback behind them
	routes   map[string]transport.Transport // by [config.Route.ID]
	clients  []transport.Transport          // for each client of the settings; nil without upstreams
	ready    []*readyGroup

	inFlight atomic.Int64
	closed   atomic.Bool
}

type serverKey struct {
	addr    transport.Address
	proxied bool
}

// A use is one list of upstreams in the settings.
type use struct {
	role     string // as the API names it
	addrs    []transport.Address
	viaProxy bool
	place    string // precedes an error
}

func uses(cfg *config.Config) []use {
	all := []use{{"default", cfg.Upstreams, viaProxy, ""}, {"fallback", cfg.Fallback, viaProxy, "--fallback: "}}
	for _, route := range cfg.Routes {
		all = append(all, use{"route", route.Upstreams, directly, "the route for " + route.Summary() + ": "})
	}
	for _, client := range cfg.Clients {
		all = append(all, use{"client", client.Upstreams, viaProxy, fmt.Sprintf("the client %q: ", client.Name)})
	}
	return all
}

// DirectOptions returns how the settings have an upstream reached without a
// proxy. If it cannot read the roots, the options are good for all else.
func DirectOptions(cfg *config.Config) (opts transport.Options, err error) {
	opts = transport.Options{IsSelf: listen.IsSelf(cfg.Listen), Bootstrap: cfg.Bootstrap, DoHConns: cfg.DoHConns, SourcePort: cfg.SourcePort}
	opts.Roots, err = cfg.Roots()
	return opts, err
}

// openUpstreams shares the servers that previous, which may be nil, reaches in the same way.
func openUpstreams(cfg *config.Config, tables *hosts.Trie, opts OpenOptions, previous *Upstreams) (u *Upstreams, err error) {
	u = &Upstreams{cfg: cfg, tables: newTablesInForce(tables), servers: map[serverKey]*server{}, routes: map[string]transport.Transport{}}
	if u.direct, err = DirectOptions(cfg); err != nil {
		return nil, err
	}
	u.direct.Hosts, u.direct.Logger, u.direct.OnPacket = u.tables.addresses, opts.Log.Logger, opts.Log.UpstreamPacketHook()
	if opts.Listeners != nil {
		u.direct.IsSelf = listen.IsSelf(opts.Listeners)
	}
	if opts.Adjust != nil {
		opts.Adjust(&u.direct)
	}
	if err := u.openValidator(opts.Log.Logger, previous); err != nil {
		return nil, err
	}
	u.openNetwork(previous)
	for _, use := range uses(cfg) {
		for _, addr := range use.addrs {
			if err := u.open(u.key(addr, use.viaProxy), previous); err != nil {
				u.Close()
				return nil, fmt.Errorf("%s%w", use.place, err)
			}
		}
	}
	u.standard = u.validate(u.keptReady(u.group(cfg.Upstreams, cfg.Fallback, viaProxy), true), cfg.Upstreams, cfg.Fallback)
	for _, route := range slices.Backward(cfg.Routes) { // of two with one ID, the first counts
		u.routes[route.ID()] = u.keptReady(u.group(route.Upstreams, nil, directly), false)
	}
	for _, client := range cfg.Clients {
		u.clients = append(u.clients, u.validate(u.keptReady(u.group(client.Upstreams, nil, viaProxy), false), client.Upstreams, nil))
	}
	if previous == nil || u.follower != previous.follower {
		u.offerToPortal() // a shared follower keeps the old servers until these are in force
	}
	return u, nil
}

func (u *Upstreams) key(addr transport.Address, viaProxy bool) serverKey {
	return serverKey{addr, viaProxy && u.cfg.Proxy != nil}
}

// group joins open servers. It returns nil if there are no members.
func (u *Upstreams) group(members, fallback []transport.Address, viaProxy bool) transport.Transport {
	var servers []transport.Transport
	for _, addr := range members {
		servers = append(servers, u.servers[u.key(addr, viaProxy)].Upstream)
	}
	switch {
	case len(servers) == 0:
		return nil
	case len(servers) == 1 && len(fallback) == 0:
		return counted{servers[0], &u.inFlight}
	}
	opts := transport.GroupOptions{Strategy: u.cfg.Strategy, Fallback: u.group(fallback, nil, viaProxy)}
	return counted{transport.NewGroup(servers, opts), &u.inFlight}
}

// WithoutFallback returns the default upstreams alone.
func (u *Upstreams) WithoutFallback() transport.Transport {
	return u.group(u.cfg.Upstreams, nil, viaProxy)
}

// Direct returns how a host is reached without the proxy.
func (u *Upstreams) Direct() transport.Options { return u.direct }

// All yields each server with its role, in the order of the settings, once for each mention.
func (u *Upstreams) All(yield func(role string, server *transport.Upstream) bool) {
	for _, use := range uses(u.cfg) {
		for _, addr := range use.addrs {
			if !yield(use.role, u.servers[u.key(addr, use.viaProxy)].Upstream) {
				return
			}
		}
	}
}

// UseTables has the servers' host names looked up in tables from now on.
func (u *Upstreams) UseTables(tables *hosts.Trie) {
	u.tables.Store(tables)
	for _, server := range u.servers {
		server.tables.Store(tables)
	}
}

// Idle reports whether no exchange is in progress.
func (u *Upstreams) Idle() bool { return u.inFlight.Load() == 0 }

// Close frees every connection that is not shared. The groups are left open:
// they hold nothing of their own, and would close their members.
func (u *Upstreams) Close() {
	if u.closed.Swap(true) {
		return
	}
	if u.follower != nil {
		u.follower.release() // first, or it would take the closed servers for an outage
	}
	for _, server := range u.servers {
		server.release()
	}
}

// A counted transport keeps count of its exchanges in progress.
type counted struct {
	transport.Transport
	inFlight *atomic.Int64
}

func (c counted) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	c.inFlight.Add(1)
	defer c.inFlight.Add(-1)
	return c.Transport.Exchange(ctx, query)
}
