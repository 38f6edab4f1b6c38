package udpio

import (
	"encoding/binary"
	"net/netip"
)

// controlSize is enough for one control message (see cmsg(3)) with an IPv6 address, on any
// system.
const controlSize = 64

type controlBuffer struct {
	_     [0]uint64 // aligns the header
	bytes [controlSize]byte
}

// A packetInfo describes this system's IP_PKTINFO control message, or its equivalent. On a
// received datagram that message gives the destination address, and on a sent one it sets
// the source address.
type packetInfo struct {
	level, option, kind int // option is the socket option that enables the message; kind is its cmsg_type
	size                int
	destination, source int // offsets of the address when receiving and when sending
}

// ipv6IfIndexOffset is the place of the interface's index in an in6_pktinfo (RFC 3542).
const ipv6IfIndexOffset = 16

func packetInfoFor(addr netip.Addr) *packetInfo {
	if addr.Is4() {
		return &packetInfo4
	}
	return &packetInfo6
}

func (info *packetInfo) matches(level, kind int, data []byte) bool {
	return level == info.level && kind == info.kind && len(data) >= info.size
}

// parseControl sets p.local from the control data of a received datagram. It reads only
// the first message, since no other kind is enabled.
func (p *Peer) parseControl(control []byte) {
	level, kind, data := parseControlMessage(control)
	switch {
	case packetInfo4.matches(level, kind, data):
		p.local = netip.AddrFrom4([4]byte(data[packetInfo4.destination:]))
	case packetInfo6.matches(level, kind, data):
		p.local = netip.AddrFrom16([16]byte(data))
		// Only a link-local address ties the reply to an interface. Otherwise the routing
		// table decides, and may choose another interface than the query came in on.
		if p.local.IsLinkLocalUnicast() {
			p.ifIndex = binary.NativeEndian.Uint32(data[ipv6IfIndexOffset:])
		}
	}
	if p.local.IsMulticast() {
		p.local = netip.Addr{} // cannot be a source: let the system choose
	}
}

// putControl returns the control message that makes a reply leave from p.local.
func (p *Peer) putControl(buf *controlBuffer) []byte {
	*buf = controlBuffer{}
	info := packetInfoFor(p.local)
	control, data := putControlMessage(buf, info)
	if p.local.Is4() {
		*(*[4]byte)(data[info.source:]) = p.local.As4()
	} else {
		*(*[16]byte)(data) = p.local.As16()
		binary.NativeEndian.PutUint32(data[ipv6IfIndexOffset:], p.ifIndex)
	}
	return control
}
