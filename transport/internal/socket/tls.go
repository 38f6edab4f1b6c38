package socket

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// DialTLS returns a verified connection whose Write never blocks.
func (d *Dialer) DialTLS(ctx context.Context, config *tls.Config) (*tls.Conn, error) {
	stream, err := d.DialTCP(ctx)
	if err != nil {
		return nil, err
	}
	secured := tls.Client(QueueWrites(stream), config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = secured.Close()
		return nil, ExplainTLS(err, time.Now())
	}
	return secured, nil
}

// ExplainTLS names the likely cause of a failed handshake, and the way out. It
// leaves out the text of a certificate error, which quotes the peer.
func ExplainTLS(err error, now time.Time) error {
	const portal = "if this network has a sign-in portal, sign in"
	var text string
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		text = fmt.Sprintf("certificate expired or not yet valid: check the clock (it says %s), "+
			"and give the time servers' names a plain route", now.Format(time.DateOnly))
	} else if errors.Is(err, errNotPinned) {
		text = errNotPinned.Error()
	} else if _, ok := errors.AsType[x509.HostnameError](err); ok {
		text = "certificate is for another name: check the upstream's name; " + portal
	} else if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		text = "certificate from an unknown issuer: trust it with --ca-file; " + portal
	} else if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		// The verifiers of macOS and Windows do not always say why.
		text = "certificate not trusted: check the clock, or trust its issuer with --ca-file; " + portal
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		text = "the server does not speak TLS: check the port; " + portal
	} else if errors.Is(err, context.DeadlineExceeded) {
		text = "the TLS handshake got no reply: check the network; " + portal
	} else {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	return exchange.Explain(text, err)
}
