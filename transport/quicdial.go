package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"
)

const (
	// quicIdleTimeout ends an idle connection, without a packet, before a NAT is
	// likely to forget it. Nothing is sent to keep it alive.
	quicIdleTimeout = 30 * time.Second
	// quicPacketSize is the least that QUIC allows, which passes through tunnels too.
	quicPacketSize = 1200
	// alertNoProtocol is the TLS alert no_application_protocol as a QUIC error.
	alertNoProtocol = 0x100 + 120
)

// A quicDialer opens QUIC connections to one upstream, each on its own socket,
// so that a new one follows the machine to a new network.
type quicDialer struct {
	dialer   *dialer
	protocol quicProtocol
	tls      func() *tls.Config
	config   *quic.Config
	advice   string // for when nothing comes back
}

func newQUICDialer(d *dialer, protocol quicProtocol) *quicDialer {
	config := &quic.Config{
		HandshakeIdleTimeout: connectTimeout,
		MaxIdleTimeout:       quicIdleTimeout,
		InitialPacketSize:    quicPacketSize,
		MaxIncomingStreams:   -1,
		TokenStore:           quic.NewLRUTokenStore(1, maxTCPConns),
	}
	if !protocol.controlStreams {
		config.MaxIncomingUniStreams = -1
	}
	return &quicDialer{
		dialer: d, protocol: protocol, config: config,
		tls:    newTLSConfig(d.addr.host, d.opts.Roots, protocol.alpn),
		advice: fmt.Sprintf("UDP may be blocked, or the server may lack QUIC: try %s://", protocol.overTCP),
	}
}

// dial connects to whichever of the host's addresses first finishes a handshake.
func (q *quicDialer) dial(ctx context.Context) (*quic.Conn, error) {
	c, err := dialAny(ctx, q.dialer, q.handshake, func(c *quic.Conn) { _ = c.CloseWithError(q.protocol.noError, "") })
	if unreached, ok := errors.AsType[*reachError](err); ok {
		text := fmt.Sprintf("cannot reach %s: %s; %s", unreached.remote, unreached.reason(), q.advice)
		return nil, &explainedError{text, err}
	}
	return c, err
}

func (q *quicDialer) handshake(ctx context.Context, remote netip.AddrPort) (*quic.Conn, error) {
	socket, err := q.dialer.dialUDP(ctx, remote)
	if err != nil {
		return nil, err
	}
	_ = socket.SetReadBuffer(udpReceiveBuffer) // a smaller one only loses more of a burst
	endpoint := &quic.Transport{Conn: quicSocket{socket}}
	release := func() {
		_ = endpoint.Close()
		_ = socket.Close()
	}
	c, err := endpoint.Dial(ctx, socket.RemoteAddr(), q.tls(), q.config)
	if err != nil {
		release()
		return nil, q.explain(remote, err)
	}
	context.AfterFunc(c.Context(), release)
	return c, nil
}

// explain names the likely cause of a failed handshake.
func (q *quicDialer) explain(remote netip.AddrPort, err error) error {
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return explainTLS(untrusted, time.Now())
	}
	if failed, ok := errors.AsType[*quic.TransportError](err); ok && failed.ErrorCode == alertNoProtocol {
		return fmt.Errorf("the server speaks QUIC but not %s: check the protocol and the port", q.protocol.alpn)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &reachError{remote, errno}
	}
	if late, ok := errors.AsType[net.Error](err); ok && late.Timeout() {
		return &reachError{remote, context.DeadlineExceeded}
	}
	return fmt.Errorf("QUIC handshake: %w", explainQUIC(err))
}

// A quicSocket shows a connected socket, which learns of a closed port at once,
// as the unconnected one that quic-go expects.
type quicSocket struct{ net.Conn }

func (s quicSocket) ReadFrom(b []byte) (int, net.Addr, error) {
	n, err := s.Read(b)
	return n, s.RemoteAddr(), err
}

func (s quicSocket) WriteTo(b []byte, _ net.Addr) (int, error) { return s.Write(b) }

// quic-go asks for buffers fit for bulk transfer, and writes to standard error
// unless these two succeed.
func (quicSocket) SetReadBuffer(int) error  { return nil }
func (quicSocket) SetWriteBuffer(int) error { return nil }
