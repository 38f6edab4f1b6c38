package policy

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
)

// A publicDialer keeps whoever may use the API from reaching into the relay's network. It judges
// each address as it connects, so no redirect, table or changed answer gets around it.
type publicDialer struct {
	lookup dial.Lookup
	// connect is given IP addresses only. A proxy that was given a name could resolve it to anything.
	connect func(ctx context.Context, address string) (net.Conn, error)
	nat64   func() netip.Prefix // may be nil
	nearby  func() ([]netip.Prefix, error)
}

func (d publicDialer) dial(ctx context.Context, address string) (net.Conn, error) {
	nearby, err := d.nearby()
	if err != nil {
		return nil, fmt.Errorf("cannot tell which addresses are local: %w", err)
	}
	return dial.TCP(ctx, address, d.lookup, func(ctx context.Context, _, address string) (net.Conn, error) {
		at, err := netip.ParseAddrPort(address)
		if err != nil {
			return nil, err
		}
		ip, ok := d.destination(at.Addr())
		if !ok || !addrclass.IsInternet(ip) || slices.ContainsFunc(nearby, func(p netip.Prefix) bool { return p.Contains(ip) }) {
			return nil, fmt.Errorf("%s is a local or private address, from which only the relay's settings can take a list", at.Addr())
		}
		return d.connect(ctx, address)
	})
}

// destination returns where a connection to ip ends: behind a translator, at the IPv4 address in it.
func (d publicDialer) destination(ip netip.Addr) (_ netip.Addr, ok bool) {
	prefixes := []netip.Prefix{nat64.WellKnown}
	if d.nat64 != nil {
		prefixes = append(prefixes, d.nat64())
	}
	for _, prefix := range prefixes {
		if prefix.Contains(ip) {
			return nat64.Extract(prefix, ip)
		}
	}
	return ip.Unmap(), true
}

// nearbyNetworks returns what is local on the machine's links although it may look public: its own
// IPv4 addresses, and its IPv6 subnets, in which a home's devices have global addresses.
func nearbyNetworks() (all []netip.Prefix, err error) {
	addrs, err := net.InterfaceAddrs()
	for _, addr := range addrs {
		if p, err := netip.ParsePrefix(addr.String()); err == nil && p.Addr().Is4() {
			all = append(all, netip.PrefixFrom(p.Addr(), 32))
		} else if err == nil {
			all = append(all, netip.PrefixFrom(p.Addr(), min(p.Bits(), 64))) // DHCPv6 gives a /128
		}
	}
	return all, err
}
