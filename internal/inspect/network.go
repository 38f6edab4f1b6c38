package inspect

import (
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/network"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/transport"
)

// Network describes the network that g follows, or returns nil if it does not.
func Network(g *policy.Generation) *api.Network {
	monitor := g.Upstreams.Portal()
	if monitor == nil {
		return nil
	}
	described, status := describeNetwork(g.Upstreams.Network()), monitor.Status()
	described.State, described.SignInPage = status.State.String(), status.SignInPage
	if !status.OpenUntil.IsZero() {
		described.OpenUntil = &status.OpenUntil
	}
	return described
}

// ReadNetwork describes what a relay with these settings would find if it followed
// the network. It sends nothing, so the state is empty.
func ReadNetwork(cfg *config.Config) *api.Network {
	f := openNetwork(cfg)
	defer f.Close()
	return describeNetwork(f.Current())
}

func openNetwork(cfg *config.Config) *network.Follower {
	return network.Open(network.Options{
		ResolvConf: cfg.NetworkResolvConf, NAT64: cfg.DNS64.Prefix, Transport: transport.Options{IsSelf: listen.IsSelf(cfg.Listen)},
	})
}

func describeNetwork(n *network.Network) *api.Network {
	described := &api.Network{Links: []api.Link{}, Problems: append([]string{}, n.Problems...)}
	if n.NAT64.IsValid() {
		described.NAT64Prefix = n.NAT64.String()
	}
	for _, l := range n.Links {
		described.Links = append(described.Links, api.Link{
			Name: l.Name, VPN: l.VPN, Servers: api.Texts(l.Servers),
			Domains: api.Texts(l.Claims.Own), PublicDomains: api.Texts(l.Claims.Public), IgnoredDomains: api.Texts(l.Claims.Ignored),
		})
	}
	return described
}
