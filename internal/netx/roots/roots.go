// Package roots provides the root certificates that the relay's TLS clients trust.
package roots

import (
	"crypto/x509"
	"sync"

	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// Trusted returns extra with the system's roots, or with Mozilla's on a system
// that has none, such as a bare container. The first call takes a while.
func Trusted(extra []*x509.Certificate) *x509.CertPool {
	pool := defaultPool().Clone()
	for _, cert := range extra {
		pool.AddCert(cert)
	}
	return pool
}

var defaultPool = sync.OnceValue(func() *x509.CertPool {
	system, _ := x509.SystemCertPool() // nil if unreadable, which counts as empty
	return orBuiltIn(system)
})

func orBuiltIn(system *x509.CertPool) *x509.CertPool {
	pool := x509.NewCertPool()
	if system != nil && !system.Equal(pool) {
		return system
	}
	for root := range bundle.Roots() {
		if cert, err := x509.ParseCertificate(root.Certificate); err == nil {
			pool.AddCertWithConstraint(cert, root.Constraint)
		}
	}
	return pool
}
