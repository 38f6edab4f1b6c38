package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// tunnelTimeout bounds reaching the proxy and the handshake with it.
const tunnelTimeout = 8 * time.Second

// A dialer is a [socket.Dialer] with the proxy that it uses.
type dialer struct {
	socket.Dialer
	tunnel *tunnel // nil without a proxy
}

// newDialer returns a dialer for addr. b comes from [newBootstrap] for the same.
func newDialer(addr Address, opts Options, b *bootstrap) *dialer {
	addr = addr.endpoint()
	d := &dialer{Dialer: socket.Dialer{
		Host: addr.host, Port: addr.port, Lookup: b.lookup, Refresh: b.refresh,
		IsSelf: opts.isSelf, Dial: opts.Dial, NAT64: opts.NAT64,
	}}
	if opts.Proxy != nil {
		d.tunnel = newTunnel(opts.Proxy, addr, opts, b)
		d.Tunnel = d.tunnel.dial
	}
	return d
}

func (o *Options) isSelf(addr netip.AddrPort) bool { return o.IsSelf != nil && o.IsSelf(addr) }

// isOwnAddress reports whether addr leads to the relay itself, as far as that is
// known without a look-up.
func isOwnAddress(addr Address, opts Options) bool {
	return !addr.IsNetwork() && slices.ContainsFunc(localAddresses(addr.endpoint().host, opts), func(ip netip.Addr) bool {
		return opts.isSelf(netip.AddrPortFrom(ip.Unmap(), addr.port))
	})
}

// A tunnel opens connections to one target through a proxy. The target's host
// name is never looked up here.
type tunnel struct {
	proxy   *Proxy
	target  string
	server  *dialer
	opening atomic.Int32 // dials in progress
}

func newTunnel(p *Proxy, target Address, opts Options, b *bootstrap) *tunnel {
	opts.Proxy = nil // the proxy is reached directly
	return &tunnel{proxy: p, target: hostAndPort(target), server: newDialer(p.server, opts, b)}
}

func (t *tunnel) dial(ctx context.Context) (net.Conn, error) {
	t.opening.Add(1)
	defer t.opening.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, tunnelTimeout)
	defer cancel()
	conn, err := t.server.DialTCP(ctx)
	if err != nil {
		return nil, t.failure(err.Error(), err)
	}
	keepOpen := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if t.proxy.scheme == proxySOCKS {
		err = socket.SOCKSHandshake(conn, t.target, t.proxy.login)
	} else {
		err = socket.ConnectHandshake(conn, t.target, t.proxy.login)
	}
	if !keepOpen() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, t.handshakeFailure(err)
	}
	return conn, nil
}

func (t *tunnel) handshakeFailure(err error) error {
	_, broken := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return t.failure("no connection to "+t.target+" in time; check the proxy", err)
	case broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return t.failure("it hung up; check its protocol and port, and that it allows "+t.target, err)
	}
	return t.failure(err.Error(), err)
}

func (t *tunnel) failure(text string, cause error) error {
	return exchange.Explain("proxy "+t.proxy.String()+": "+text, cause)
}
