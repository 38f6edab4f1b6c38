package udpio

import "golang.org/x/sys/unix"

// Both ways use ipi_spec_dst, which is an address of ours even for a broadcast.
var packetInfo4 = packetInfo{
	level: unix.IPPROTO_IP, option: unix.IP_PKTINFO, kind: unix.IP_PKTINFO,
	size: unix.SizeofInet4Pktinfo, destination: 4, source: 4,
}
