// Package policy turns settings, lists, the network, devices and the time into the options of a resolver, and
// keeps connections to upstreams open across reloads. Every command resolves
// through it, so that none can disagree with serve.
package policy

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/network"
	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// Inputs are everything that decides how a query is answered.
type Inputs struct {
	Config    *config.Config
	Tries     lists.Tries
	Upstreams *Upstreams
	Network   *network.Network // nil unless [config.Config.WatchesNetwork]
	Devices   []devices.Device
	Rules     rules.State
	// Now decides which schedules, and which rules and pauses with an end, are in force.
	Now time.Time
	// Base holds the options that belong to the program rather than to the
	// settings, such as its cache and its observer.
	Base resolver.Options
}

// Options returns the resolver's options for in. It is a pure function: it
// opens nothing, changes nothing and looks nothing up in the system.
func Options(in Inputs) resolver.Options {
	cfg, up, opts := in.Config, in.Upstreams, in.Base
	opts.Hosts, opts.BlockMode, opts.LocalTTL = in.Tables(), cfg.BlockMode, cfg.LocalTTL
	opts.BlockTypes = cfg.BlockTypes
	opts.MinTTL, opts.MaxTTL, opts.Prefetch = cfg.MinTTL, cfg.MaxTTL, cfg.Prefetch
	if opts.Optimistic = cfg.Optimistic; cfg.Prefetch {
		opts.KeepWarm = cfg.KeepWarm
	}
	opts.Timeout, opts.MaxInflight, opts.RebindProtection = cfg.Timeout, cfg.MaxInflight, cfg.RebindProtection
	opts.Upstream, opts.UpstreamID = up.standard, in.defaultID(cfg.Upstreams, cfg.Fallback)
	opts.Validating, opts.WhileActive = cfg.DNSSEC, up.keepReady
	opts.PrivateUpstream = in.privateGroup()
	opts.PrivateDomains = cfg.PrivateDomains
	in.addNetwork(&opts)
	edits := in.editsByClient()
	opts.Rules, opts.Clients = in.everyonesRules(edits), in.clients(edits)
	for _, route := range cfg.Routes {
		opts.Routes = append(opts.Routes, resolver.Route{
			Name: route.ID(), Domains: route.Domains, Lists: in.Tries[routeSet(route)],
			Upstream: up.routes[route.ID()], UpstreamID: groupID(cfg.Strategy, route.Upstreams, nil) + in.networkID(route.Upstreams),
		})
	}
	return opts
}

// Tables returns the trie of the tables and of the lists that apply to everyone.
func (in Inputs) Tables() *hosts.Trie { return in.Tries[globalSet] }

// OnlyPrivate returns those of the default upstreams or the fallback that may
// hear of private names. It judges by what is known without asking the network.
func (in Inputs) OnlyPrivate(addrs []transport.Address) []transport.Address {
	tables := in.Tables()
	if in.Config.Proxy != nil {
		tables = nil // the proxy decides where a name leads
	}
	return slices.DeleteFunc(slices.Clone(addrs), func(a transport.Address) bool { return !isPrivate(a, tables) })
}

func isPrivate(addr transport.Address, tables *hosts.Trie) bool {
	if addr.IsNetwork() {
		return true
	}
	if literal, ok := addr.AddrPort(); ok {
		return addrclass.IsPrivate(literal.Addr())
	}
	if mapped := tableAddresses(addr, tables); len(mapped) > 0 {
		return !slices.ContainsFunc(mapped, func(a netip.Addr) bool { return !addrclass.IsPrivate(a) })
	}
	return strings.HasSuffix("."+addr.Host(), ".localhost")
}

// defaultID identifies the default upstreams with their fallback, or those of a client.
func (in Inputs) defaultID(members, fallback []transport.Address) string {
	cfg := in.Config
	id := groupID(cfg.Strategy, members, fallback)
	if cfg.Proxy != nil {
		id += cfg.Proxy.String() // behind another proxy, the same address may be another server
	}
	return id + in.networkID(members) + in.Upstreams.validatorID
}

// groupID depends on who is asked, and on their order only if that decides who
// answers. Saved and shared answers are stored under it, so it must not change.
func groupID(strategy transport.Strategy, members, fallback []transport.Address) string {
	hash := sha256.New()
	for _, addrs := range [][]transport.Address{members, fallback} {
		var fingerprints []string
		for _, addr := range addrs {
			fingerprints = append(fingerprints, addr.Fingerprint())
		}
		if strategy != transport.Ordered {
			slices.Sort(fingerprints)
		}
		fmt.Fprintln(hash, slices.Compact(fingerprints))
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}
