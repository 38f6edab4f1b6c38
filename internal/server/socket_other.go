//go:build !linux

package server

import (
	"net"
	"net/netip"
)

// spread keeps to one socket: here SO_REUSEPORT does not share the load.
func spread(first *net.UDPConn, _ string, _ netip.AddrPort, _ int) []*net.UDPConn {
	return []*net.UDPConn{first}
}

func growBuffers(udp *net.UDPConn) {
	grow(udp.SetReadBuffer, receiveBuffer)
	grow(udp.SetWriteBuffer, sendBuffer)
}

// grow settles for less, since the BSDs refuse a size over their limit.
func grow(set func(int) error, size int) {
	for size > 64<<10 && set(size) != nil {
		size /= 2
	}
}

func findHolder(netip.AddrPort) process { return process{} }
