package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
)

var errOnlySelf = errors.New("its name leads to the relay's own address, so queries would loop: name another server")

// A dialer opens sockets to one upstream's host.
type dialer struct {
	addr      Address
	opts      Options
	bootstrap *bootstrap
	tunnel    *tunnel // nil without a proxy
	lastGood  atomic.Pointer[netip.AddrPort]
}

func newDialer(addr Address, opts Options) *dialer {
	d := &dialer{addr: addr, opts: opts, bootstrap: newBootstrap(addr.host, opts)}
	if opts.Proxy != nil {
		d.tunnel = newTunnel(opts.Proxy, addr, opts)
	}
	return d
}

// addresses returns at least one address of the host, in the order in which
// to try them. It waits only if none is known yet.
func (d *dialer) addresses(ctx context.Context) ([]netip.AddrPort, error) {
	ips, err := dial.Resolve(ctx, d.addr.host, d.lookup)
	if err != nil {
		return nil, err
	}
	var remotes []netip.AddrPort
	for _, ip := range ips {
		if remote := netip.AddrPortFrom(ip, d.addr.port); !d.opts.isSelf(remote) {
			remotes = append(remotes, remote)
		}
	}
	if len(remotes) == 0 {
		return nil, errOnlySelf
	}
	return remotes, nil
}

func (d *dialer) lookup(ctx context.Context, _ string) ([]netip.Addr, error) {
	if ips := localAddresses(d.addr, d.opts); len(ips) > 0 {
		return ips, nil
	}
	return d.bootstrap.addresses(ctx)
}

// failed has the host's name resolved again, in case the host has moved.
func (d *dialer) failed() { d.bootstrap.refresh() }

func (d *dialer) close() {
	d.bootstrap.close()
	if d.tunnel != nil {
		d.tunnel.close()
	}
}

// dialTCP connects to whichever of the host's addresses accepts first.
func (d *dialer) dialTCP(ctx context.Context) (net.Conn, error) {
	if d.tunnel != nil {
		return d.tunnel.dial(ctx)
	}
	connect := func(ctx context.Context, remote netip.AddrPort) (net.Conn, error) { return d.dial(ctx, "tcp", remote) }
	return dialAny(ctx, d, connect, func(conn net.Conn) { conn.Close() })
}

// An attemptFunc opens a connection to one address.
type attemptFunc[C any] func(context.Context, netip.AddrPort) (C, error)

// dialAny returns the first connection that connect makes to any of the host's
// addresses, and discards those that come later.
func dialAny[C any](ctx context.Context, d *dialer, connect attemptFunc[C], discard func(C)) (none C, _ error) {
	remotes, err := d.addresses(ctx)
	if err != nil {
		return none, err
	}
	if last := d.lastGood.Load(); last != nil {
		if i := slices.Index(remotes, *last); i > 0 {
			remotes = slices.Insert(slices.Delete(remotes, i, i+1), 0, *last)
		}
	}
	conn, remote, err := dial.Race(ctx, remotes, connect, discard)
	if err == nil {
		d.lastGood.Store(&remote)
		return conn, nil
	}
	d.failed()
	if err == ctx.Err() { //nolint:errorlint // an attempt's own error already names its address
		err = &reachError{remotes[0], err}
	}
	return none, err
}

func (d *dialer) dialUDP(ctx context.Context, remote netip.AddrPort) (*net.UDPConn, error) {
	conn, err := d.dial(ctx, "udp", remote)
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

func (d *dialer) dial(ctx context.Context, network string, remote netip.AddrPort) (conn net.Conn, err error) {
	switch {
	case d.opts.Dial != nil:
		conn, err = d.opts.Dial(ctx, network, remote)
	case network == "udp" && d.addr.scheme == schemeUDP && d.opts.SourcePort != 0:
		fixed := net.Dialer{LocalAddr: &net.UDPAddr{Port: int(d.opts.SourcePort)}, Control: sharePort}
		conn, err = fixed.DialContext(ctx, network, remote.String())
		if call, ok := errors.AsType[*os.SyscallError](err); ok && call.Syscall == "bind" {
			return nil, fmt.Errorf("cannot use source port %d: %w; choose another --source-port", d.opts.SourcePort, call.Err)
		}
	default:
		// The address is a literal, so no resolver is involved.
		conn, err = new(net.Dialer).DialContext(ctx, network, remote.String())
	}
	if err != nil {
		return nil, &reachError{remote, err}
	}
	return conn, nil
}

func (o *Options) isSelf(addr netip.AddrPort) bool { return o.IsSelf != nil && o.IsSelf(addr) }

// isOwnAddress reports whether addr is known, without asking, to lead to the caller.
func isOwnAddress(addr Address, opts Options) bool {
	return slices.ContainsFunc(localAddresses(addr, opts), func(ip netip.Addr) bool {
		return opts.isSelf(netip.AddrPortFrom(ip.Unmap(), addr.port))
	})
}

// A reachError is a socket's failure, without the details that help no one.
type reachError struct {
	remote netip.AddrPort
	cause  error
}

func (e *reachError) Error() string {
	return fmt.Sprintf("cannot reach %s: %s; check the network and the address", e.remote, e.reason())
}

func (e *reachError) reason() string {
	if errno, ok := errors.AsType[syscall.Errno](e.cause); ok {
		return errno.Error()
	}
	if errors.Is(e.cause, context.DeadlineExceeded) {
		return "timed out"
	}
	return e.cause.Error()
}

func (e *reachError) Unwrap() error { return e.cause }
