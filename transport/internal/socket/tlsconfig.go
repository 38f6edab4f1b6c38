package socket

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
)

var errNotPinned = errors.New("certificate has none of the stamp's hashes: get the server's current stamp")

// An Identity is what a server's certificate must prove.
type Identity struct {
	Name  string              // a host name or an IP address
	Roots []*x509.Certificate // trusted besides the system's
	// Pins are SHA-256 hashes, back to back, of the signed parts of certificates.
	// If there are any, a verified chain must hold one of those certificates.
	Pins string
}

// TLSConfig returns a function that gives the one configuration for all
// connections to the server, so that they resume each other's sessions. Reading
// the roots takes a while, and is left to the first dial.
func (id Identity) TLSConfig(protocols ...string) func() *tls.Config {
	return sync.OnceValue(func() *tls.Config {
		return &tls.Config{
			ServerName:         id.Name,
			RootCAs:            roots.Trusted(id.Roots),
			VerifyConnection:   id.checkPins,
			NextProtos:         protocols,
			MinVersion:         tls.VersionTLS12,
			ClientSessionCache: tls.NewLRUClientSessionCache(1),
		}
	})
}

// checkPins looks only at verified chains, since a server can send any
// certificate beside its own.
func (id Identity) checkPins(state tls.ConnectionState) error {
	if id.Pins == "" || slices.ContainsFunc(slices.Concat(state.VerifiedChains...), id.isPinned) {
		return nil
	}
	return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: errNotPinned}
}

func (id Identity) isPinned(cert *x509.Certificate) bool {
	hash := sha256.Sum256(cert.RawTBSCertificate)
	for pin := range slices.Chunk([]byte(id.Pins), sha256.Size) {
		if slices.Equal(pin, hash[:]) {
			return true
		}
	}
	return false
}
