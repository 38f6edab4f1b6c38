package access

import (
	"net"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

// A LAN holds the addresses for which [addrclass.IsPrivate] holds, and the host's own IPv6
// subnets as they change. It is safe for concurrent use.
type LAN struct{ own *ownSubnets }

// NewLAN returns the LAN of this host.
func NewLAN() LAN { return LAN{newOwnSubnets(net.InterfaceAddrs)} }

// Contains takes an address that has no zone and is not IPv4-mapped.
// Only a fresh look at the host's subnets allocates.
func (l LAN) Contains(addr netip.Addr) bool {
	return addrclass.IsPrivate(addr) || addr.Is6() && l.own.contains(addr)
}
