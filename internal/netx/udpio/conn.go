// Package udpio moves datagrams in batches, without allocating.
//
// On Linux a batch takes one recvmmsg or sendmmsg call; elsewhere each datagram
// takes a call. A [Reader] or a [Writer] holds buffers and is tied to no socket,
// so that short-lived sockets can share it. A [Queue] gathers the datagrams of
// many goroutines into batches.
package udpio

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// BatchSize is the most datagrams in one system call.
const BatchSize = 64

// A Message is one datagram.
type Message struct {
	Data []byte
	Peer Peer
}

// A Peer is the sender of a datagram, with all that is needed to reply to it. The zero
// Peer is the other end of a connected socket.
type Peer struct {
	remote  netip.AddrPort
	local   netip.Addr // our address to which the datagram was sent; set only on a wildcard socket
	ifIndex uint32     // the interface's index, if either address is link-local
}

// AddrPort returns the sender's address. It may lack its zone.
func (p Peer) AddrPort() netip.AddrPort { return p.remote }

// A Conn is a UDP socket, connected or not. It is safe for concurrent use.
// Deadlines set on the underlying socket apply to reads.
type Conn struct {
	udp       *net.UDPConn
	raw       syscall.RawConn
	batched   bool // uses recvmmsg and sendmmsg
	connected bool
	wildcard  bool // bound to 0.0.0.0 or ::
}

// NewConn prepares udp for batches. If udp is bound to a wildcard address, each reply is
// sent from the address to which its query came. Left to itself the system might pick
// another of the host's addresses, and the client would ignore the reply.
func NewConn(udp *net.UDPConn) (*Conn, error) {
	c, err := NewPortableConn(udp)
	if err != nil {
		return nil, err
	}
	c.batched = canBatch
	return c, nil
}

// NewPortableConn is like [NewConn], but uses one system call per datagram, as systems
// other than Linux do. It lets tests cover that path on Linux.
func NewPortableConn(udp *net.UDPConn) (*Conn, error) {
	raw, err := udp.SyscallConn()
	if err != nil {
		return nil, err
	}
	c := &Conn{udp: udp, raw: raw, connected: udp.RemoteAddr() != nil}
	if local, ok := udp.LocalAddr().(*net.UDPAddr); ok && !c.connected && local.IP.IsUnspecified() {
		c.wildcard = true
		if err := c.enablePacketInfo(packetInfoFor(local.AddrPort().Addr().Unmap())); err != nil {
			return nil, fmt.Errorf("asking for the destinations of datagrams: %w", err)
		}
	}
	return c, nil
}

// enablePacketInfo makes the system report the destination address of each datagram.
func (c *Conn) enablePacketInfo(info *packetInfo) error {
	var optErr error
	if err := c.raw.Control(func(fd uintptr) { optErr = enableOption(fd, info.level, info.option) }); err != nil {
		return err
	}
	return optErr
}

// Close closes the socket, which ends a read in progress with [net.ErrClosed].
func (c *Conn) Close() error { return c.udp.Close() }
