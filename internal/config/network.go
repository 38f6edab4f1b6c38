package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const dns64Name = "dns64"

// DNS64 says where the prefix of a NAT64 comes from. The zero value is off.
type DNS64 struct {
	Auto   bool         // the network's servers are asked for it
	Prefix netip.Prefix // or it is fixed

	Given bool // otherwise it is Auto when following the network
}

func parseDNS64(text string) (DNS64, error) {
	if on, err := toggle(text); err == nil || strings.EqualFold(text, "auto") {
		return DNS64{Auto: on || err != nil, Given: true}, nil
	}
	if text == "" {
		return DNS64{}, nil
	}
	if !strings.Contains(text, ":") {
		return DNS64{}, fmt.Errorf("%.40q is not auto, off or an IPv6 prefix such as 64:ff9b::/96", text)
	}
	prefix, err := nat64.ParsePrefix(text)
	return DNS64{Prefix: prefix, Given: true}, err
}

func parsePrivateDomain(text string) (wire.Name, error) {
	if strings.Trim(text, "*.") == "" {
		return nil, errors.New("name a domain, such as corp.example; to send all names to the network, give --upstream network")
	}
	return parseDomain(text)
}

// WatchesNetwork reports whether any setting needs the network's servers.
func (c *Config) WatchesNetwork() bool {
	return c.FollowNetwork || c.DNS64.Auto ||
		NamesNetwork(c.Upstreams) || NamesNetwork(c.Fallback) || NamesNetwork(c.Bootstrap) ||
		slices.ContainsFunc(c.Routes, func(r Route) bool { return NamesNetwork(r.Upstreams) }) ||
		slices.ContainsFunc(c.Clients, func(client Client) bool { return NamesNetwork(client.Upstreams) })
}

// NamesNetwork reports whether one of addrs is the word "network".
func NamesNetwork(addrs []transport.Address) bool {
	return slices.ContainsFunc(addrs, transport.Address.IsNetwork)
}

func (c *Config) completeNetwork() {
	if !c.DNS64.Given {
		c.DNS64.Auto = c.FollowNetwork
	}
	if c.NetworkResolvConf != "" && !c.WatchesNetwork() {
		c.Warnings = append(c.Warnings, `--network-resolv-conf has no effect without --follow-network, --dns64 auto or the upstream "network"`)
	}
}
