package server

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// spread returns up to n sockets, first among them, over which the kernel
// spreads the clients of addr. A kernel that cannot do so leaves fewer.
//
// SO_REUSEPORT is set on first only now that it is bound. Set before, it would
// have joined another program's sockets silently, instead of failing.
func spread(first *net.UDPConn, network string, addr netip.AddrPort, n int) []*net.UDPConn {
	all := []*net.UDPConn{first}
	raw, err := first.SyscallConn()
	if err != nil || n == 1 || setOption(raw, unix.SO_REUSEPORT, 1) != nil {
		return all
	}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return setOption(raw, unix.SO_REUSEPORT, 1)
	}}
	for len(all) < n {
		conn, err := config.ListenPacket(context.Background(), network, addr.String())
		if err != nil {
			break
		}
		all = append(all, conn.(*net.UDPConn))
	}
	return all
}

// growBuffers takes what it can get. Only CAP_NET_ADMIN may exceed
// net.core.rmem_max and wmem_max.
func growBuffers(udp *net.UDPConn) {
	raw, err := udp.SyscallConn()
	if err != nil {
		return
	}
	if setOption(raw, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
		_ = udp.SetReadBuffer(receiveBuffer)
	}
	if setOption(raw, unix.SO_SNDBUFFORCE, sendBuffer) != nil {
		_ = udp.SetWriteBuffer(sendBuffer)
	}
}

func setOption(raw syscall.RawConn, option, value int) error {
	var optErr error
	err := raw.Control(func(fd uintptr) { optErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) })
	return cmp.Or(err, optErr)
}
