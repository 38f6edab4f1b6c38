package udpio

import "golang.org/x/sys/unix"

// Receiving and sending both use the field ipi_spec_dst, which unlike ipi_addr is one of
// the host's own addresses even for a broadcast.
var packetInfo4 = packetInfo{
	level: unix.IPPROTO_IP, option: unix.IP_PKTINFO, kind: unix.IP_PKTINFO,
	size: unix.SizeofInet4Pktinfo, destination: 4, source: 4,
}
