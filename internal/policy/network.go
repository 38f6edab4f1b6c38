package policy

import (
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dns64"
	"github.com/dnsrelay/dnsrelay/internal/network"
	"github.com/dnsrelay/dnsrelay/internal/network/portal"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A follower is shared by generations as a server is, so that a reload is no move.
type follower struct {
	*network.Follower
	refCount
}

// openNetwork gives u and its servers the machine's network, if the settings need it.
func (u *Upstreams) openNetwork(previous *Upstreams) {
	cfg := u.cfg
	if prefix := cfg.DNS64.Prefix; prefix.IsValid() {
		u.direct.NAT64 = func() netip.Prefix { return prefix }
	}
	switch {
	case !cfg.WatchesNetwork():
		return
	case previous != nil && previous.follower != nil && cfg.Outdates(previous.cfg) < config.Connections:
		u.follower = previous.follower
	default:
		byAddress := u.direct
		byAddress.Hosts, byAddress.Bootstrap = nil, nil
		f := network.Open(network.Options{
			ResolvConf: cfg.NetworkResolvConf, Portals: cfg.FollowNetwork,
			LearnNAT64: cfg.DNS64.Auto, NAT64: cfg.DNS64.Prefix, Transport: byAddress,
		})
		u.follower = &follower{Follower: f, refCount: refCount{shared: f}}
	}
	u.follower.retain()
	if u.direct.Network = u.follower.Follower; cfg.DNS64.Auto {
		u.direct.NAT64 = u.follower.NAT64
	}
}

// Network returns the machine's network as it is now, or nil if no setting needs it.
func (u *Upstreams) Network() *network.Network {
	if u.follower == nil {
		return nil
	}
	return u.follower.Current()
}

// Portal returns nil unless the settings follow the network.
func (u *Upstreams) Portal() *portal.Monitor {
	if u.follower == nil {
		return nil
	}
	return u.follower.Portal
}

// FollowNetwork has moved called after each change of [Upstreams.Network], which
// is watched from now on. It is for the generation in force.
func (u *Upstreams) FollowNetwork(moved func()) {
	if u.follower != nil {
		u.offerToPortal()
		u.follower.Start(moved)
	}
}

// offerToPortal tells the portal's monitor whom to probe. Of the fallback, only a
// server on the local network can be reached from behind a portal.
func (u *Upstreams) offerToPortal() {
	if monitor := u.Portal(); monitor != nil {
		nearby := Inputs{Config: u.cfg}.OnlyPrivate(u.cfg.Fallback)
		monitor.Use(portal.Upstreams{Default: u.WithoutFallback(), Fallback: u.validate(u.group(nearby, nil, viaProxy), nearby, nil)})
	}
}

// Reset drops what the servers know of the network that the machine has left.
func (u *Upstreams) Reset() {
	for _, server := range u.servers {
		server.Reset()
	}
}

// addNetwork puts the steps that are on around the upstreams in opts:
//
//	dns64( search( portal( dnssec( default upstreams and fallback ))))
func (in Inputs) addNetwork(opts *resolver.Options) {
	cfg, n := in.Config, in.Network
	if n != nil {
		opts.Network = resolver.Network{ID: n.ID, Servers: n.Servers()}
	}
	if cfg.FollowNetwork {
		opts.Upstream = n.Search(in.Upstreams.Portal().Wrap(opts.Upstream))
		opts.Network.SearchDomains = n.SearchDomains()
		opts.PrivateUpstream = n.Private(opts.PrivateUpstream)
		opts.PrivateDomains = slices.Concat(opts.PrivateDomains, n.PrivateDomains())
	}
	opts.Upstream, opts.UpstreamID = in.withDNS64(opts.Upstream, opts.UpstreamID)
}

func (in Inputs) withDNS64(upstream transport.Transport, id string) (transport.Transport, string) {
	prefix := in.Config.DNS64.Prefix
	if in.Network != nil {
		prefix = in.Network.NAT64
	}
	if !prefix.IsValid() {
		return upstream, id
	}
	return dns64.New(upstream, prefix, in.Config.RebindProtection), id + prefix.String()
}

// networkID is a part of the ID of a group, so that what the word "network"
// answered is not served after a move. A fallback needs none, as its answers are
// provisional.
func (in Inputs) networkID(members []transport.Address) string {
	if config.NamesNetwork(members) {
		return in.Network.ID
	}
	return ""
}
