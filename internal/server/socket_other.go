//go:build !linux

package server

import (
	"net"
	"net/netip"
)

// reusePort returns only first: on these systems SO_REUSEPORT does not balance the load.
func reusePort(first *net.UDPConn, _ string, _ netip.AddrPort, _ int) []*net.UDPConn {
	return []*net.UDPConn{first}
}

func growBuffers(udp *net.UDPConn) {
	grow(udp.SetReadBuffer, receiveBuffer)
	grow(udp.SetWriteBuffer, sendBuffer)
}

// grow halves size until it is accepted, since the BSDs refuse one over their limit.
func grow(set func(int) error, size int) {
	for size > 64<<10 && set(size) != nil {
		size /= 2
	}
}

func findHolder(netip.AddrPort) Holder { return Holder{} }
