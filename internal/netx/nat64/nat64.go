// Package nat64 maps IPv4 addresses into a translator's IPv6 prefix and back
// (RFC 6052), and dials through the translator where IPv4 has no route.
package nat64

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

// uOctet is the byte that an embedded address skips. It must be zero (RFC 6052, section 2.2).
const uOctet = 8

// Lengths are those that a prefix may have, the usual one first.
var Lengths = [...]int{96, 64, 56, 48, 40, 32}

// WellKnown is the prefix that any network may use (RFC 6052, section 2.1).
var WellKnown = netip.MustParsePrefix("64:ff9b::/96")

var (
	// reserved holds the unspecified, loopback and IPv4-mapped addresses.
	reserved = netip.MustParsePrefix("::/32")
	// No translator reaches these, although they count as global unicast.
	thisNetwork, classE = netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("240.0.0.0/4")
)

// ParsePrefix reads a translator's prefix, such as 64:ff9b::/96.
func ParsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || !prefix.Addr().Is6() {
		return netip.Prefix{}, fmt.Errorf("%.64q is not an IPv6 prefix, such as %s", text, WellKnown)
	}
	if err := check(prefix); err != nil {
		return netip.Prefix{}, err
	}
	return prefix, nil
}

func check(prefix netip.Prefix) error {
	switch addr := prefix.Addr(); {
	case !slices.Contains(Lengths[:], prefix.Bits()):
		return errors.New("a NAT64 prefix has a length of 32, 40, 48, 56, 64 or 96")
	case prefix != prefix.Masked():
		return fmt.Errorf("the prefix has bits set beyond its length: write %s", prefix.Masked())
	case !addr.Is6() || !addr.IsGlobalUnicast() || reserved.Contains(addr):
		return errors.New("a NAT64 prefix must be global or unique local unicast")
	case addr.As16()[uOctet] != 0:
		return errors.New("bits 64 to 71 of a NAT64 prefix must be zero")
	}
	return nil
}

// Embed returns the address under prefix that leads to ip4. It returns the zero
// Addr if there is none: the prefix is not valid, ip4 is not that of one remote
// host, or it is private and the prefix the well-known one (RFC 6052, section 3.1).
// Documentation addresses count as public.
func Embed(prefix netip.Prefix, ip4 netip.Addr) netip.Addr {
	ip4 = ip4.Unmap()
	isRemote := ip4.Is4() && ip4.IsGlobalUnicast() && !thisNetwork.Contains(ip4) && !classE.Contains(ip4)
	if !isRemote || !prefix.IsValid() || check(prefix) != nil || prefix == WellKnown && addrclass.IsPrivate(ip4) {
		return netip.Addr{}
	}
	ip6, octets := prefix.Addr().As16(), ip4.As4()
	for i, at := range places(prefix) {
		ip6[at] = octets[i]
	}
	return netip.AddrFrom16(ip6)
}

// Extract returns the address that [Embed] turns into ip6, if there is one. So a
// host that only shares a short prefix with the translator is not mistaken for one.
func Extract(prefix netip.Prefix, ip6 netip.Addr) (netip.Addr, bool) {
	if !prefix.Contains(ip6) || check(prefix) != nil {
		return netip.Addr{}, false
	}
	var octets [4]byte
	for i, at := range places(prefix) {
		octets[i] = ip6.As16()[at]
	}
	if ip4 := netip.AddrFrom4(octets); Embed(prefix, ip4) == ip6 {
		return ip4, true
	}
	return netip.Addr{}, false
}

// places returns where the bytes of an IPv4 address go under prefix.
func places(prefix netip.Prefix) (at [4]int) {
	next := prefix.Bits() / 8
	for i := range at {
		if next == uOctet {
			next++
		}
		at[i] = next
		next++
	}
	return at
}
