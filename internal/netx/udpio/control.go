package udpio

import (
	"encoding/binary"
	"net/netip"
)

// controlSize holds one control message with an IPv6 address, on any system.
const controlSize = 64

type controlBuffer struct {
	_     [0]uint64 // aligns the header
	bytes [controlSize]byte
}

// A packetInfo describes the control message that tells the destination of a
// datagram received, and sets the source of one sent.
type packetInfo struct {
	level, option, kind int // option turns the message on; kind is its type
	size                int
	destination, source int // offsets of the address when receiving and when sending
}

// ipv6LinkOffset is the place of the interface's index in an in6_pktinfo (RFC 3542).
const ipv6LinkOffset = 16

func packetInfoFor(addr netip.Addr) *packetInfo {
	if addr.Is4() {
		return &packetInfo4
	}
	return &packetInfo6
}

func (info *packetInfo) matches(level, kind int, data []byte) bool {
	return level == info.level && kind == info.kind && len(data) >= info.size
}

// parseControl notes the address that was asked. Only that message is turned on.
func (p *Peer) parseControl(control []byte) {
	level, kind, data := parseControlMessage(control)
	switch {
	case packetInfo4.matches(level, kind, data):
		p.local = netip.AddrFrom4([4]byte(data[packetInfo4.destination:]))
	case packetInfo6.matches(level, kind, data):
		p.local = netip.AddrFrom16([16]byte(data))
		// Other replies follow the routes, which may lead out of another interface.
		if p.local.IsLinkLocalUnicast() {
			p.link = binary.NativeEndian.Uint32(data[ipv6LinkOffset:])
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
		binary.NativeEndian.PutUint32(data[ipv6LinkOffset:], p.link)
	}
	return control
}
