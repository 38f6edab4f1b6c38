// Package addrclass says what kind of network an IP address belongs to.
package addrclass

import "net/netip"

// sharedSpace is for carrier-grade NAT (RFC 6598), and Tailscale uses it too.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// IsPrivate reports whether addr is loopback, private, link-local or in the shared address space.
func IsPrivate(addr netip.Addr) bool {
	addr = addr.Unmap()
	return addr.IsLoopback() || addr.IsPrivate() || addr.IsLinkLocalUnicast() || sharedSpace.Contains(addr)
}
