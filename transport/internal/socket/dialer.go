// Package socket opens the sockets to an upstream's host, for any protocol: UDP,
// TCP, TLS, and the handshake with a proxy.
package socket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
)

var errOnlySelf = errors.New("its name leads to the relay's own address, so queries would loop: name another server")

// A Dialer opens sockets to one host.
type Dialer struct {
	Host string // a name or an IP address
	Port uint16
	// Lookup resolves Host if it is a name.
	Lookup dial.Lookup
	// Refresh is called when the addresses do not work, as the host may have moved.
	Refresh func()
	// IsSelf reports the addresses on which the relay listens, which are skipped.
	IsSelf func(netip.AddrPort) bool
	// Dial, if set, opens every socket in place of the system.
	Dial func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error)
	// NAT64, if set, returns the prefix through which to dial where IPv4 has no route.
	NAT64 func() netip.Prefix
	// Tunnel, if set, opens every TCP connection, through a proxy.
	Tunnel func(context.Context) (net.Conn, error)

	mu       sync.Mutex
	lastGood netip.AddrPort   // won the latest race
	demoted  []netip.AddrPort // connected but did not work; the latest is last
}

// Addresses returns at least one address of the host, in the order in which
// to try them. It waits only if none is known yet.
func (d *Dialer) Addresses(ctx context.Context) ([]netip.AddrPort, error) {
	ips, err := dial.Resolve(ctx, d.Host, d.Lookup)
	if err != nil {
		return nil, err
	}
	var remotes []netip.AddrPort
	for _, ip := range ips {
		if remote := netip.AddrPortFrom(ip, d.Port); !d.IsSelf(remote) {
			remotes = append(remotes, remote)
		}
	}
	if len(remotes) == 0 {
		return nil, errOnlySelf
	}
	return remotes, nil
}

// DialTCP connects to whichever of the host's addresses accepts first.
func (d *Dialer) DialTCP(ctx context.Context) (net.Conn, error) {
	if d.Tunnel != nil {
		return d.Tunnel(ctx)
	}
	connect := func(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
		return d.dial(ctx, "tcp", remote, 0)
	}
	return DialAny(ctx, d, connect, func(conn net.Conn) { conn.Close() })
}

// DialAny returns the first connection that connect makes to any of the host's
// Addresses, and discards those that come later. A handshake belongs in connect,
// so that an address that fails it loses the race.
func DialAny[C any](ctx context.Context, d *Dialer, connect func(context.Context, netip.AddrPort) (C, error), discard func(C)) (none C, _ error) {
	remotes, err := d.Addresses(ctx)
	if err != nil {
		return none, err
	}
	d.sort(remotes)
	trace := contextTrace(ctx)
	conn, remote, err := dial.Race(ctx, remotes, func(ctx context.Context, remote netip.AddrPort) (C, error) {
		conn, err := connect(ctx, remote)
		trace.noteAttempt(err)
		return conn, err
	}, discard)
	if err == nil {
		d.promote(remote)
		trace.noteWinner(d, remote)
		return conn, nil
	}
	trace.refresh(d)
	if err == ctx.Err() { //nolint:errorlint // an attempt's own error already names its address
		err = cmp.Or[error](trace.Holdup(), &ReachError{remotes[0], err})
	}
	return none, err
}

// sort puts the address that last connected first, and the demoted ones last.
func (d *Dialer) sort(remotes []netip.AddrPort) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.demoted = slices.DeleteFunc(d.demoted, func(old netip.AddrPort) bool { return !slices.Contains(remotes, old) })
	rank := func(remote netip.AddrPort) int {
		if remote == d.lastGood {
			return -1
		}
		return 1 + slices.Index(d.demoted, remote)
	}
	slices.SortStableFunc(remotes, func(a, b netip.AddrPort) int { return rank(a) - rank(b) })
}

func (d *Dialer) promote(remote netip.AddrPort) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastGood = remote
}

func (d *Dialer) demote(remote netip.AddrPort) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lastGood == remote {
		d.lastGood = netip.AddrPort{}
	}
	d.demoted = append(slices.DeleteFunc(d.demoted, func(old netip.AddrPort) bool { return old == remote }), remote)
}

// DialUDP returns a socket connected to remote. A sourcePort of 0 lets the system choose.
func (d *Dialer) DialUDP(ctx context.Context, remote netip.AddrPort, sourcePort uint16) (*net.UDPConn, error) {
	conn, err := d.dial(ctx, "udp", remote, sourcePort)
	if err != nil {
		return nil, err
	}
	udp, ok := conn.(*net.UDPConn)
	if !ok || udp.RemoteAddr() == nil {
		conn.Close()
		return nil, fmt.Errorf("for UDP, Options.Dial must return a connected *net.UDPConn, not this %T", conn)
	}
	return udp, nil
}

func (d *Dialer) dial(ctx context.Context, network string, remote netip.AddrPort, sourcePort uint16) (net.Conn, error) {
	return nat64.Dial(remote, d.NAT64, func(remote netip.AddrPort) (net.Conn, error) {
		return d.connect(ctx, network, remote, sourcePort)
	})
}

func (d *Dialer) connect(ctx context.Context, network string, remote netip.AddrPort, sourcePort uint16) (conn net.Conn, err error) {
	switch {
	case d.Dial != nil:
		conn, err = d.Dial(ctx, network, remote)
	case sourcePort != 0:
		fixed := net.Dialer{LocalAddr: &net.UDPAddr{Port: int(sourcePort)}, Control: sharePort}
		conn, err = fixed.DialContext(ctx, network, remote.String())
		if call, ok := errors.AsType[*os.SyscallError](err); ok && call.Syscall == "bind" {
			return nil, fmt.Errorf("cannot use source port %d: %w; choose another --source-port", sourcePort, call.Err)
		}
	default:
		// The address is a literal, so no resolver is involved.
		conn, err = new(net.Dialer).DialContext(ctx, network, remote.String())
	}
	if err != nil {
		return nil, &ReachError{remote, err}
	}
	return conn, nil
}

// A ReachError is a socket's failure. Its text leaves out the local address and
// the system call, which package net would show.
type ReachError struct {
	Remote netip.AddrPort
	Err    error
}

func (e *ReachError) Error() string {
	return fmt.Sprintf("cannot reach %s: %s; check the network and the address", e.Remote, e.Reason())
}

// Reason returns the cause in a few words.
func (e *ReachError) Reason() string {
	if errno, ok := errors.AsType[syscall.Errno](e.Err); ok {
		return errno.Error()
	}
	if errors.Is(e.Err, context.DeadlineExceeded) {
		return "timed out"
	}
	return e.Err.Error()
}

func (e *ReachError) Unwrap() error { return e.Err }
