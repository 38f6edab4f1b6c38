//go:build !linux && !windows

package links

import (
	"net"
	"net/netip"
	"slices"
	"strings"
)

// listInterfaces returns what the standard library knows, which is all but the routes.
func listInterfaces() (all interfaces, err error) {
	list, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, ni := range list {
		const running = net.FlagUp | net.FlagRunning
		i := &iface{
			index:    ni.Index,
			name:     ni.Name,
			up:       ni.Flags&running == running,
			loopback: ni.Flags&net.FlagLoopback != 0,
			bridge:   hasAnyPrefix(ni.Name, "bridge"),
			tunnel:   hasAnyPrefix(ni.Name, "utun", "tun", "tap", "wg", "ppp", "ipsec"),
			dynamic:  true, // for all that is known
		}
		addrs, _ := ni.Addrs() // the interface may be gone
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				i.addrs = append(i.addrs, prefix)
			}
		}
		all = append(all, i)
	}
	return all, nil
}

func hasAnyPrefix(name string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}
