// Package addrclass says what kind of network an IP address belongs to.
package addrclass

import (
	"net/netip"
	"slices"
	"strings"
)

// sharedSpace is for carrier-grade NAT (RFC 6598), and Tailscale uses it too.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

var (
	// alsoLocal can reach the host or its network, although IsPrivate leaves them out:
	// "this network", IPv4-compatible addresses and site-local ones.
	alsoLocal = prefixes("0.0.0.0/8 ::/96 fec0::/10")
	// An address in nat64 is translated to the IPv4 address in its last four bytes (RFC 6052, RFC 8215).
	nat64 = prefixes("64:ff9b::/96 64:ff9b:1::/48")
	// ipv6Internet is all that is given out of IPv6.
	ipv6Internet = netip.MustParsePrefix("2000::/3")
	// notInternet is global unicast only by its form: protocols' own addresses, those for
	// benchmarks, class E, and Teredo and 6to4, which tunnel to any IPv4 address.
	notInternet = prefixes("192.0.0.0/24 198.18.0.0/15 240.0.0.0/4 2001::/32 2002::/16")
	// localReverse holds the locally served reverse zones of RFC 6303 and RFC 7793.
	localReverse = append(prefixes(`
		0.0.0.0/8 10.0.0.0/8 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16
		192.0.2.0/24 198.51.100.0/24 203.0.113.0/24 255.255.255.255/32
		::/128 ::1/128 2001:db8::/32 fd00::/8 fe80::/10`), sharedSpace)
)

func prefixes(list string) (all []netip.Prefix) {
	for text := range strings.FieldsSeq(list) {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// IsPrivate reports whether addr is loopback, private, link-local or in the shared address space.
func IsPrivate(addr netip.Addr) bool {
	addr = addr.Unmap()
	return addr.IsLoopback() || addr.IsPrivate() || addr.IsLinkLocalUnicast() || sharedSpace.Contains(addr)
}

// isPublic reports whether addr is global unicast, and neither private nor in the
// shared address space. Unmap an address first to have it checked against the latter.
func isPublic(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !sharedSpace.Contains(addr)
}

// IsRebindTarget reports whether a connection to addr may end at the host or in its
// network, so that a public name which resolves to it could be DNS rebinding.
func IsRebindTarget(addr netip.Addr) bool {
	addr = addr.Unmap()
	contains := func(p netip.Prefix) bool { return p.Contains(addr) }
	if bytes := addr.As16(); slices.ContainsFunc(nat64, contains) {
		addr = netip.AddrFrom4([4]byte(bytes[12:]))
	}
	return IsPrivate(addr) || slices.ContainsFunc(alsoLocal, contains)
}

// IsInternet is stricter than isPublic: it reports whether addr can only be that of a host on the
// Internet. A translated or tunnelled address is not. Documentation addresses are.
func IsInternet(addr netip.Addr) bool {
	return (addr.Is4() || ipv6Internet.Contains(addr)) && isPublic(addr) && !IsRebindTarget(addr) &&
		!slices.ContainsFunc(notInternet, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// HasLocalReverseZone reports whether all reverse names of network are in a zone
// that the public DNS does not serve.
func HasLocalReverseZone(network netip.Prefix) bool {
	return slices.ContainsFunc(localReverse, func(p netip.Prefix) bool { return network.Bits() >= p.Bits() && p.Contains(network.Addr()) })
}
