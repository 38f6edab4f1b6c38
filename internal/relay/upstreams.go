package relay

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// transportOptions returns what the settings say about reaching upstreams
// directly. tables returns the trie in force, which may change.
func transportOptions(cfg *config.Config, tables func() *hosts.Trie, log *logging.Logger) (transport.Options, error) {
	opts := transport.Options{
		Hosts:      func(name wire.Name) []netip.Addr { return tables().Address(name).Addrs() },
		IsSelf:     listen.IsSelf(cfg.Listen),
		Logger:     log.Logger,
		OnPacket:   log.UpstreamPacketHook(),
		Bootstrap:  cfg.Bootstrap,
		DoHConns:   cfg.DoHConns,
		SourcePort: cfg.SourcePort,
	}
	if cfg.CAFile != "" {
		var err error
		if opts.Roots, err = readRoots(cfg.CAFile); err != nil {
			return transport.Options{}, fmt.Errorf("--ca-file: %w", err)
		}
	}
	return opts, nil
}

// Upstreams are all that the settings forward to.
type Upstreams struct {
	// Default are the default upstreams, with the fallback behind them.
	Default transport.Transport
	// ID identifies Default and [Upstreams.Private].
	ID string
	// Routes are in the order of the settings, and lack their lists.
	Routes []resolver.Route

	cfg     *config.Config
	table   func(wire.Name) []netip.Addr   // nil behind a proxy, which decides where a name leads
	private map[string]transport.Transport // by the ID of its members
	// Groups share the transport to a server, and so its connections and health.
	servers map[serverKey]*link
	hosts   hostLookup
	busy    atomic.Int64 // exchanges in progress
	closed  atomic.Bool
}

type serverKey struct {
	addr  transport.Address
	proxy *transport.Proxy
}

// OpenUpstreams prepares the default upstreams, the fallback and the routes.
// It sends nothing. Servers that inUse, which may be nil, reaches in the same
// way are shared with it, and stay open until both are closed.
func OpenUpstreams(cfg *config.Config, opts transport.Options, inUse *Upstreams) (*Upstreams, error) {
	u := &Upstreams{cfg: cfg, hosts: opts.Hosts, private: map[string]transport.Transport{}, servers: map[serverKey]*link{}}
	var links map[serverKey]*link
	if inUse != nil {
		links = inUse.servers
	}
	if err := u.openServers(cfg, opts, links); err != nil {
		u.Close()
		return nil, err
	}
	if cfg.Proxy == nil {
		u.table = opts.Hosts
	}
	u.ID = u.id(cfg.Upstreams, cfg.Fallback)
	if cfg.Proxy != nil {
		u.ID += cfg.Proxy.String() // behind another, the same address may be another server
	}
	u.Default = u.group(cfg.Upstreams, cfg.Fallback, cfg.Proxy)
	for i, route := range cfg.Routes {
		u.Routes = append(u.Routes, resolver.Route{
			Name: strconv.Itoa(i), Domains: route.Domains,
			Upstream: u.group(route.Upstreams, nil, nil), UpstreamID: u.id(route.Upstreams, nil),
		})
	}
	return u, nil
}

// routeIndex returns the place in the settings of the route that takes a name.
func routeIndex(found resolver.Explanation) int {
	i, _ := strconv.Atoi(found.Route) // OpenUpstreams names a route by it
	return i
}

// Private returns those of the default upstreams that may hear of private names
// under the tables as they are now, or nil. It is not safe for concurrent use.
func (u *Upstreams) Private() transport.Transport {
	members, fallback := u.onlyPrivate(u.cfg.Upstreams), u.onlyPrivate(u.cfg.Fallback)
	id := u.id(members, fallback)
	if u.private[id] == nil {
		u.private[id] = u.group(members, fallback, u.cfg.Proxy)
	}
	return u.private[id]
}

func (u *Upstreams) onlyPrivate(addrs []transport.Address) []transport.Address {
	return slices.DeleteFunc(slices.Clone(addrs), func(a transport.Address) bool { return !isPrivate(a, u.table) })
}

func (u *Upstreams) openServers(cfg *config.Config, direct transport.Options, inUse map[serverKey]*link) error {
	proxied := direct
	proxied.Proxy = cfg.Proxy
	if err := u.open(cfg.Upstreams, proxied, inUse); err != nil {
		return err
	}
	if err := u.open(cfg.Fallback, proxied, inUse); err != nil {
		return fmt.Errorf("--fallback: %w", err)
	}
	for _, route := range cfg.Routes {
		if err := u.open(route.Upstreams, direct, inUse); err != nil {
			return fmt.Errorf("the route for %s: %w", route.Summary(), err)
		}
	}
	return nil
}

func (u *Upstreams) open(addrs []transport.Address, opts transport.Options, inUse map[serverKey]*link) error {
	for _, addr := range addrs {
		if key := (serverKey{addr, opts.Proxy}); u.servers[key] == nil {
			server, err := openLink(addr, opts, inUse)
			if err != nil {
				return err
			}
			u.servers[key] = server
		}
	}
	return nil
}

// group joins open servers. It returns nil if there are no members.
func (u *Upstreams) group(members, fallback []transport.Address, proxy *transport.Proxy) transport.Transport {
	var servers []transport.Transport
	for _, addr := range members {
		servers = append(servers, u.servers[serverKey{addr, proxy}].Upstream)
	}
	switch {
	case len(servers) == 0:
		return nil
	case len(servers) == 1 && len(fallback) == 0:
		return counted{servers[0], &u.busy}
	}
	opts := transport.GroupOptions{Strategy: u.cfg.Strategy, Fallback: u.group(fallback, nil, proxy)}
	return counted{transport.NewGroup(servers, opts), &u.busy}
}

// takeOver makes the shared servers follow the tables of these settings.
func (u *Upstreams) takeOver() {
	for _, server := range u.servers {
		server.follow(u.hosts)
	}
}

// Close frees every connection that is not shared. The groups are left open:
// they hold nothing of their own, and would close their members.
func (u *Upstreams) Close() {
	if u.closed.Swap(true) {
		return
	}
	for _, server := range u.servers {
		server.release()
	}
}

// id depends on who is asked, and on their order only if that decides who answers.
func (u *Upstreams) id(members, fallback []transport.Address) string {
	hash := sha256.New()
	for _, addrs := range [][]transport.Address{members, fallback} {
		var fingerprints []string
		for _, addr := range addrs {
			fingerprints = append(fingerprints, addr.Fingerprint())
		}
		if u.cfg.Strategy != transport.Ordered {
			slices.Sort(fingerprints)
		}
		fmt.Fprintln(hash, slices.Compact(fingerprints))
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}

// isPrivate judges only by what is known without asking the network.
func isPrivate(addr transport.Address, table func(wire.Name) []netip.Addr) bool {
	if literal, ok := addr.AddrPort(); ok {
		return addrclass.IsPrivate(literal.Addr())
	}
	name, err := wire.ParseName(addr.Host())
	if err != nil {
		return false
	}
	if table != nil {
		if mapped := table(name); len(mapped) > 0 {
			return !slices.ContainsFunc(mapped, func(a netip.Addr) bool { return !addrclass.IsPrivate(a) })
		}
	}
	return strings.HasSuffix("."+name.String(), ".localhost")
}
