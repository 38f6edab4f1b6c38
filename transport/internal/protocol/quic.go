package protocol

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// quic-go does not tell how many more streams the server allows. A connection
// counts as full while maxOpening exchanges wait for a stream, or while any does
// and none has got one for maxOpeningWait.
const (
	maxOpening     = 32
	maxOpeningWait = 20 * time.Millisecond
)

// maxStall is how long an exchange waits for a stream, while no other gets one,
// before it moves to another connection. The pool's rescues are not enough here:
// the slow name that holds the stream is rescued too, and may get ahead again.
const maxStall = time.Second

var errNoStream = exchange.Explain("the server allows no further stream", exchange.ErrUnprocessed)

// A quicProtocol is what DoQ and DoH3 do not have in common.
type quicProtocol struct {
	noError        quic.ApplicationErrorCode
	controlStreams bool // the server opens one-way streams
	start          func(*quic.Conn) quicExchange
}

// A quicExchange is [pool.Conn.Exchange] on a new stream. It calls opened, on its own
// goroutine, once it has that stream.
type quicExchange func(ctx context.Context, query []byte, opened func()) ([]byte, error)

func newQUICPool(cfg Config, maxConns int, protocol quicProtocol) *pool.Pool {
	qd := newQUICDialer(cfg, protocol)
	p := pool.New(maxConns, func(ctx context.Context, changed func()) (pool.Conn, error) {
		c, err := qd.dial(ctx)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(c.Context(), changed)
		return &quicConn{conn: c, noError: protocol.noError, run: protocol.start(c), changed: changed}, nil
	})
	p.DialAdvice = qd.advice
	return p
}

// A quicConn is one QUIC connection, with a stream for each exchange.
type quicConn struct {
	conn    *quic.Conn
	noError quic.ApplicationErrorCode
	run     quicExchange
	changed func()

	mu           sync.Mutex
	busy         int       // exchanges reserved or in progress
	opening      int       // those of them that have no stream yet
	lastProgress time.Time // when one last got a stream, or the first began to wait
	draining     bool      // no stream can be opened, as after a GOAWAY
}

func (c *quicConn) Multiplexed() bool { return true }
func (c *quicConn) Close()            { _ = c.conn.CloseWithError(c.noError, "") }

func (c *quicConn) Closing() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closingLocked()
}

func (c *quicConn) closingLocked() bool { return c.draining || c.conn.Context().Err() != nil }

func (c *quicConn) Reserve() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	stalled := c.opening > 0 && time.Since(c.lastProgress) > maxOpeningWait
	if stalled || c.busy >= maxPipelined || c.opening >= maxOpening || c.closingLocked() {
		return false
	}
	if c.opening == 0 {
		c.lastProgress = time.Now()
	}
	c.busy++
	c.opening++
	return true
}

func (c *quicConn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	stopTimer := c.onStall(func() { giveUp(errNoStream) })
	defer stopTimer()
	opened := false
	reply, err := c.run(ctx, query, func() {
		opened = true
		stopTimer()
		c.mu.Lock()
		c.opening--
		c.lastProgress = time.Now()
		c.mu.Unlock()
		c.changed()
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy--
	if !opened {
		c.opening--
	}
	if err == nil || exchange.IsBadReply(err) {
		return reply, err
	}
	if errors.Is(context.Cause(ctx), errNoStream) {
		return nil, errNoStream
	}
	// Streams learn of their connection's end a moment before its context does.
	if ctx.Err() == nil && (!opened || endsQUICConn(err)) {
		c.draining = true
	}
	if ctx.Err() == nil && (!opened || isRejected(err)) {
		return nil, fmt.Errorf("%w: %w", exchange.ErrUnprocessed, explainQUIC(err))
	}
	return nil, explainQUIC(err)
}

// onStall calls giveUp once no exchange has got a stream for maxStall, unless
// stopped.
func (c *quicConn) onStall(giveUp func()) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var timer *time.Timer // under c.mu, and nil once stopped
	timer = time.AfterFunc(maxStall, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		switch left := maxStall - time.Since(c.lastProgress); {
		case timer == nil:
		case left > 0:
			timer.Reset(left)
		default:
			giveUp()
		}
	})
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if timer != nil {
			timer.Stop()
			timer = nil
		}
	}
}

// isRejected reports whether an HTTP/3 server says that it has not processed a
// request (RFC 9114, section 4.1.1). DoQ has no such code.
func isRejected(err error) bool {
	return errors.Is(err, &http3.Error{Remote: true, ErrorCode: http3.ErrCodeRequestRejected})
}

// endsQUICConn reports whether err is the end of a connection, not just of a stream.
func endsQUICConn(err error) bool { return errors.Is(err, net.ErrClosed) }

// explainQUIC describes the end of a stream or connection without quoting the
// server. It does not wrap err, because quic-go's errors match [net.ErrClosed],
// which to our callers means that the transport was closed.
func explainQUIC(err error) error {
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok {
		return fmt.Errorf("connection closed with code %#x", uint64(closed.ErrorCode))
	}
	if failed, ok := errors.AsType[*quic.TransportError](err); ok {
		return fmt.Errorf("connection closed with QUIC error %#x", uint64(failed.ErrorCode))
	}
	if reset, ok := errors.AsType[*quic.StreamError](err); ok {
		return fmt.Errorf("stream reset with code %#x", uint64(reset.ErrorCode))
	}
	if endsQUICConn(err) {
		return errStreamClosed
	}
	return err
}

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
