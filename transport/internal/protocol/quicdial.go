package protocol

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

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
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
	Config
	noError    quic.ApplicationErrorCode
	quicConfig *quic.Config
	advice     string // ends the error when the server does not reply
}

func newQUICDialer(cfg Config, protocol quicProtocol) *quicDialer {
	quicConfig := &quic.Config{
		HandshakeIdleTimeout: pool.ConnectTimeout,
		MaxIdleTimeout:       quicIdleTimeout,
		InitialPacketSize:    quicPacketSize,
		MaxIncomingStreams:   -1,
		TokenStore:           quic.NewLRUTokenStore(1, maxStreamConns),
	}
	if !protocol.controlStreams {
		quicConfig.MaxIncomingUniStreams = -1
	}
	return &quicDialer{
		Config: cfg, noError: protocol.noError, quicConfig: quicConfig,
		advice: fmt.Sprintf("UDP may be blocked, or the server may lack QUIC: try %s://", cfg.protocol.overTCP),
	}
}

// dial connects to whichever of the host's addresses first finishes a handshake.
func (q *quicDialer) dial(ctx context.Context) (*quic.Conn, error) {
	c, err := socket.DialAny(ctx, q.Dialer, q.handshake, func(c *quic.Conn) { _ = c.CloseWithError(q.noError, "") })
	if unreached, ok := errors.AsType[*socket.ReachError](err); ok {
		text := fmt.Sprintf("cannot reach %s: %s; %s", unreached.Remote, unreached.Reason(), q.advice)
		return nil, exchange.Explain(text, err)
	}
	return c, err
}

func (q *quicDialer) handshake(ctx context.Context, remote netip.AddrPort) (*quic.Conn, error) {
	udp, err := q.Dialer.DialUDP(ctx, remote, 0)
	if err != nil {
		return nil, err
	}
	_ = udp.SetReadBuffer(udpReceiveBuffer) // a smaller one only loses more of a burst
	endpoint := &quic.Transport{Conn: quicSocket{udp}}
	release := func() {
		_ = endpoint.Close()
		_ = udp.Close()
	}
	c, err := endpoint.Dial(ctx, udp.RemoteAddr(), q.tls(), q.quicConfig)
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
		return socket.ExplainTLS(untrusted, time.Now())
	}
	if failed, ok := errors.AsType[*quic.TransportError](err); ok && failed.ErrorCode == alertNoProtocol {
		return fmt.Errorf("the server speaks QUIC but not %s: check the protocol and the port", q.protocol.alpn[0])
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &socket.ReachError{Remote: remote, Err: errno}
	}
	if late, ok := errors.AsType[net.Error](err); ok && late.Timeout() {
		return &socket.ReachError{Remote: remote, Err: context.DeadlineExceeded}
	}
	return fmt.Errorf("QUIC handshake: %w", explainQUIC(err))
}

// A quicSocket presents a connected socket as the unconnected one that quic-go
// expects. Only a connected socket learns at once that the port is closed.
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
