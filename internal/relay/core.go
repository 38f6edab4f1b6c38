package relay

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A core is what one set of settings makes, short of listeners. Every command
// resolves through one, so that none can disagree with serve.
type core struct {
	cfg       *config.Config
	lists     *lists.Keeper
	tables    *atomic.Pointer[hosts.Trie] // the global trie, for upstreams' host names; apart, so that they hold no other
	direct    transport.Options
	upstreams *Upstreams

	// base holds the options that only a running relay has, such as a cache.
	base     resolver.Options
	resolver *resolver.Resolver
}

// newCore takes keeper over, even if it fails. adjust may change how upstreams are reached.
// Connections are shared with inUse, which may be nil.
func newCore(cfg *config.Config, log *logging.Logger, keeper *lists.Keeper, base resolver.Options, adjust func(*transport.Options), inUse *Upstreams) (*core, error) {
	c := &core{cfg: cfg, tables: new(atomic.Pointer[hosts.Trie]), lists: keeper, base: base, resolver: resolver.New(resolver.Options{})}
	c.tables.Store(keeper.Tries()[globalSet])
	var err error
	if c.direct, err = transportOptions(cfg, c.tables.Load, log); err == nil {
		adjust(&c.direct)
		c.upstreams, err = OpenUpstreams(cfg, c.direct, inUse)
	}
	if err != nil {
		keeper.Close()
		return nil, err
	}
	c.update(keeper.Tries())
	return c, nil
}

// openReadOnly returns a core that can run beside a relay with the same
// settings: it writes no file, and takes no fixed port.
func openReadOnly(cfg *config.Config, log *logging.Logger, adjust func(*transport.Options)) (*core, error) {
	keeper, err := openLists(cfg, log, lists.Options{State: savedLists(cfg), ReadOnly: true})
	if err != nil {
		return nil, err
	}
	return newCore(cfg, log, keeper, resolver.Options{Allow: access.New(cfg.AllowFrom, nil).Allow}, func(opts *transport.Options) {
		opts.Logger, opts.SourcePort = nil, 0 // the caller's error says what the log would
		adjust(opts)
	}, nil)
}

func asConfigured(*transport.Options) {}

func offline(opts *transport.Options) {
	opts.IsSelf = nil
	opts.Dial = func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, errors.ErrUnsupported }
}

// update puts tries in force, all at once.
func (c *core) update(tries lists.Tries) {
	c.tables.Store(tries[globalSet])
	c.resolver.Update(c.resolverOptions(tries))
}

// resolverOptions joins the settings, the upstreams and one trie for each of [listSets].
func (c *core) resolverOptions(tries lists.Tries) resolver.Options {
	cfg, opts := c.cfg, c.base
	opts.Hosts, opts.BlockMode, opts.LocalTTL = tries[globalSet], cfg.BlockMode, cfg.LocalTTL
	opts.MinTTL, opts.MaxTTL, opts.Prefetch = cfg.MinTTL, cfg.MaxTTL, cfg.Prefetch
	opts.Upstream, opts.PrivateUpstream, opts.UpstreamID = c.upstreams.Default, c.upstreams.Private(), c.upstreams.ID
	opts.Timeout, opts.MaxInflight, opts.RebindProtection = cfg.Timeout, cfg.MaxInflight, cfg.RebindProtection
	for _, client := range cfg.Clients {
		opts.Clients = append(opts.Clients, resolver.Client{
			Name: client.Name, Match: client.Match, Lists: tries[clientSet(client)], Unfiltered: client.Unfiltered,
		})
	}
	opts.Routes = slices.Clone(c.upstreams.Routes)
	for i := range opts.Routes {
		opts.Routes[i].Lists = tries[routeSet(i)]
	}
	return opts
}

// network returns how lists are downloaded.
func (c *core) network() lists.Network {
	network := lists.Network{Roots: c.direct.Roots, Dial: ownDialer{c.resolver, new(net.Dialer).DialContext}.dial}
	if proxy := c.cfg.Proxy; proxy != nil {
		network.Dial = func(ctx context.Context, address string) (net.Conn, error) { return proxy.Dial(ctx, address, c.direct) }
	}
	return network
}

func (c *core) close() {
	c.lists.Close() // first, as it uses the upstreams
	c.upstreams.Close()
}
