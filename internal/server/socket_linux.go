package server

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// reusePort returns up to n sockets bound to addr, starting with first. The kernel
// distributes the clients among them, so that each core can read its own.
//
// SO_REUSEPORT is set on first only after it is bound. Had it been set before, a bind to a
// port that another program has would have silently shared it instead of failing.
func reusePort(first *net.UDPConn, network string, addr netip.AddrPort, n int) []*net.UDPConn {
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

// growBuffers enlarges the socket's buffers as far as it is allowed to. Only a process
// with CAP_NET_ADMIN may exceed net.core.rmem_max and wmem_max.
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
