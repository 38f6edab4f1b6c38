package links

import (
	"context"
	"encoding/json"
	"net/netip"
	"slices"
)

const (
	resolvedName = "org.freedesktop.resolve1"
	networkdName = "org.freedesktop.network1"
	// resolvedRun is watched since a change of domains has no signal. Each one makes
	// systemd-resolved write a file there, if only a temporary one.
	resolvedRun = "/run/systemd/resolve"
)

var (
	resolvedManager = object{resolvedName, "/org/freedesktop/resolve1", resolvedName + ".Manager"}
	networkdManager = object{networkdName, "/org/freedesktop/network1", networkdName + ".Manager"}
)

type resolvedServer struct {
	Index, Family int32
	Address       []byte
	Port          uint16 // or zero
	TLSName       string
}

type resolvedDomain struct {
	Index       int32
	Name        string
	RoutingOnly bool
}

// readResolved returns an offer for each link that has servers. The global ones,
// among them the relay, are no link's.
func readResolved(ctx context.Context, b *bus, ifaces interfaces) (offers []offer, err error) {
	servers, err := resolvedServers(ctx, b)
	if err != nil {
		return nil, err
	}
	domains, err := property[[]resolvedDomain](ctx, b, resolvedManager, "Domains")
	if err != nil {
		return nil, err
	}
	for _, i := range ifaces {
		o := offer{name: i.name, iface: i.name, vpn: ifaces.isVPN(i)}
		for _, s := range servers {
			if s.Port == 0 {
				s.Port = dnsPort
			}
			if int(s.Index) == i.index {
				o.servers = append(o.servers, netip.AddrPortFrom(toAddr(s.Address), s.Port))
			}
		}
		for _, d := range domains {
			if d.RoutingOnly {
				d.Name = "~" + d.Name
			}
			if int(d.Index) == i.index {
				o.domains = append(o.domains, domain{name: d.Name})
			}
		}
		if len(o.servers) > 0 && !i.loopback { // a global server on loopback is listed as that interface's
			offers = append(offers, o)
		}
	}
	return offers, nil
}

func resolvedServers(ctx context.Context, b *bus) ([]resolvedServer, error) {
	servers, err := property[[]resolvedServer](ctx, b, resolvedManager, "DNSEx")
	if !isRefusal(err) {
		return servers, err
	}
	// Before version 246 there were no ports.
	old, err := property[[]struct {
		Index, Family int32
		Address       []byte
	}](ctx, b, resolvedManager, "DNS")
	for _, s := range old {
		servers = append(servers, resolvedServer{Index: s.Index, Address: s.Address})
	}
	return servers, err
}

// askNetworkd adds what systemd-networkd knows of where a link's domains came from.
func askNetworkd(ctx context.Context, b *bus, i *iface, o *origins) error {
	var text string
	err := b.call(ctx, networkdManager, "DescribeLink", int32(i.index)).Store(&text)
	if err != nil && !isRefusal(err) {
		return err
	}
	o.addNetworkd(text)
	return nil
}

// addNetworkd reads the description of a link. Old versions give none, or one without domains.
func (o *origins) addNetworkd(description string) {
	var link struct {
		AdministrativeState         string
		SearchDomains, RouteDomains []struct{ Domain, ConfigSource string }
	}
	_ = json.Unmarshal([]byte(description), &link)
	if link.AdministrativeState != "unmanaged" {
		o.routingIsLearned = true // UseDomains=route
	}
	for _, d := range slices.Concat(link.SearchDomains, link.RouteDomains) {
		o.add(d.Domain, d.ConfigSource == "static" || d.ConfigSource == "runtime")
	}
}
