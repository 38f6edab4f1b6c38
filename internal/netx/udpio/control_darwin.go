package udpio

import "golang.org/x/sys/unix"

// The destination comes in ipi_addr, and the source goes in ipi_spec_dst.
var packetInfo4 = packetInfo{
	level: unix.IPPROTO_IP, option: unix.IP_RECVPKTINFO, kind: unix.IP_PKTINFO,
	size: unix.SizeofInet4Pktinfo, destination: 8, source: 4,
}
