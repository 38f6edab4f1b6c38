package links

import (
	"context"
	"net/netip"
	"slices"
	"strings"
)

// Interface types, as IANA numbers them.
const (
	ifTypePPP      = 23
	ifTypeLoopback = 24
	ifTypeVirtual  = 53
	ifTypeTunnel   = 131
)

var (
	// Windows lists addresses in here for an adapter that has no IPv6 name server.
	placeholderServers = netip.MustParsePrefix("fec0:0:0:ffff::/64")
	// vpnDrivers are words in the descriptions of VPN adapters that pose as Ethernet.
	vpnDrivers = []string{"vpn", "tap-windows", "anyconnect", "pangp", "fortinet", "juniper"}
)

// An adapter is a network interface as Windows describes it.
type adapter struct {
	index             int
	name, description string
	ifType            uint32
	up                bool
	dynamic           bool // it has an address by DHCP or router advertisement
	metric            uint32
	addrs             []netip.Prefix
	gateways, servers []netip.Addr
	suffixes          []string
}

func (a adapter) iface() *iface {
	description := strings.ToLower(a.description)
	i := &iface{
		index:    a.index,
		name:     a.name,
		up:       a.up,
		loopback: a.ifType == ifTypeLoopback,
		bridge:   strings.Contains(description, "hyper-v virtual"),
		tunnel: a.ifType == ifTypePPP || a.ifType == ifTypeVirtual || a.ifType == ifTypeTunnel ||
			slices.ContainsFunc(vpnDrivers, func(word string) bool { return strings.Contains(description, word) }),
		dynamic: a.dynamic,
		addrs:   a.addrs,
	}
	for _, gateway := range a.gateways {
		gateway = gateway.WithZone("")
		i.routes = append(i.routes, route{to: netip.PrefixFrom(gateway, 0).Masked(), gateway: gateway, metric: a.metric})
	}
	return i
}

// windowsSystem reads the adapters. "system-dns enable" leaves their servers as they are.
type windowsSystem struct {
	adapters func() ([]adapter, error)
}

func (windowsSystem) paths() []string { return nil }

func (w windowsSystem) read(_ context.Context, ifaces interfaces) (r report) {
	adapters, err := w.adapters()
	r.retry = err != nil // listing the interfaces has reported it
	for _, a := range adapters {
		i := ifaces.named(a.name)
		if i == nil || i.loopback {
			continue
		}
		o := offer{name: a.name, iface: a.name, vpn: ifaces.isVPN(i), domains: toDomains(a.suffixes, i.isManual())}
		for _, server := range a.servers {
			if !placeholderServers.Contains(server.WithZone("")) {
				o.servers = append(o.servers, netip.AddrPortFrom(server, dnsPort))
			}
		}
		r.offers = append(r.offers, o)
	}
	return r
}
