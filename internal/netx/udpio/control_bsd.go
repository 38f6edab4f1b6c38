//go:build freebsd || netbsd || openbsd

package udpio

import "golang.org/x/sys/unix"

// The message is a bare address. IP_SENDSRCADDR has the value of IP_RECVDSTADDR.
var packetInfo4 = packetInfo{
	level: unix.IPPROTO_IP, option: unix.IP_RECVDSTADDR, kind: unix.IP_RECVDSTADDR,
	size: 4,
}
