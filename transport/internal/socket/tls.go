package socket

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

const (
	portalAdvice = "if this network has a sign-in portal, sign in"
	// largeHello is the size from which a ClientHello may not fit one packet. Only
	// a post-quantum key share makes it so large.
	largeHello = 1200
)

// DialTLS returns a verified connection whose Write never blocks, to whichever of
// the host's addresses first finishes a handshake.
func (d *Dialer) DialTLS(ctx context.Context, config *tls.Config) (*tls.Conn, error) {
	if d.Tunnel != nil {
		stream, err := d.Tunnel(ctx)
		if err != nil {
			return nil, err
		}
		return handshake(ctx, stream, config)
	}
	connect := func(ctx context.Context, remote netip.AddrPort) (*tls.Conn, error) {
		stream, err := d.dial(ctx, "tcp", remote, 0)
		if err != nil {
			return nil, err
		}
		return handshake(ctx, stream, config)
	}
	return DialAny(ctx, d, connect, func(conn *tls.Conn) { _ = conn.Close() })
}

// handshake secures stream, and closes it if that fails.
func handshake(ctx context.Context, stream net.Conn, config *tls.Config) (*tls.Conn, error) {
	watched := &handshakeConn{Conn: withRawCalls(stream)}
	contextTrace(ctx).noteHandshake(watched)
	secured := tls.Client(newQueuedConn(watched), config)
	err := secured.HandshakeContext(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		_ = secured.Close()
		return nil, watched.timeoutError()
	}
	watched.ended.Store(true)
	if err != nil {
		_ = secured.Close()
		return nil, ExplainTLS(err, time.Now())
	}
	return secured, nil
}

// A handshakeConn notes how far a handshake gets, to explain one that hangs.
type handshakeConn struct {
	net.Conn
	sentLargeHello atomic.Bool
	heard          atomic.Bool // the server has sent something
	ended          atomic.Bool // other than by a time-out
}

func (c *handshakeConn) Write(b []byte) (int, error) {
	if len(b) >= largeHello && !c.heard.Load() {
		c.sentLargeHello.Store(true)
	}
	return c.Conn.Write(b)
}

func (c *handshakeConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}

// timeoutError leaves a smaller hello to the user. To fall back by itself would let
// anyone on the path turn post-quantum key exchange off.
func (c *handshakeConn) timeoutError() error {
	text := "the TLS handshake got no reply: check the network; "
	if c.heard.Load() {
		text = "the TLS handshake did not finish: check the network; "
	} else if c.sentLargeHello.Load() {
		text = "the TLS handshake got no reply; a firewall may drop its large post-quantum hello: try GODEBUG=tlsmlkem=0; "
	}
	return exchange.Explain(text+portalAdvice, context.DeadlineExceeded)
}

// ExplainTLS names the likely cause of a failed handshake, and the way out. It
// leaves out the text of a certificate error, which quotes the peer.
func ExplainTLS(err error, now time.Time) error {
	var text string
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		text = fmt.Sprintf("certificate expired or not yet valid: check the clock (it says %s), "+
			"and give the time servers' names a plain route", now.Format(time.DateOnly))
	} else if errors.Is(err, errNotPinned) {
		text = errNotPinned.Error()
	} else if _, ok := errors.AsType[x509.HostnameError](err); ok {
		text = "certificate is for another name: check the upstream's name; " + portalAdvice
	} else if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		text = "certificate from an unknown issuer: trust it with --ca-file; " + portalAdvice
	} else if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		// The verifiers of macOS and Windows do not always say why.
		text = "certificate not trusted: check the clock, or trust its issuer with --ca-file; " + portalAdvice
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		text = "the server does not speak TLS: check the port; " + portalAdvice
	} else {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	return exchange.Explain(text, err)
}
