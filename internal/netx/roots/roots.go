// Package roots provides the root certificates that the relay's TLS clients trust.
package roots

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"sync"

	"golang.org/x/crypto/x509roots/fallback/bundle"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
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

const maxRootsSize = 4 << 20

// Read returns the certificates of a file in PEM or, as Windows exports them, DER.
func Read(path string) ([]*x509.Certificate, error) {
	data, err := smallfile.Head(path, maxRootsSize+1)
	if err != nil {
		return nil, err
	}
	if len(data) > maxRootsSize {
		return nil, fmt.Errorf("%s is larger than the limit of 4 MiB", path)
	}
	if roots, err := x509.ParseCertificates(data); err == nil && len(roots) > 0 {
		return roots, nil
	}
	if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}

	var roots []*x509.Certificate
	cause := `it has no "BEGIN CERTIFICATE" block`
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		// Bundles hold the odd old root that Go rejects, which must not cost the rest.
		if root, err := x509.ParseCertificate(block.Bytes); err != nil {
			cause = err.Error()
		} else {
			roots = append(roots, root)
		}
	}
	if len(roots) == 0 {
		return nil, fmt.Errorf("%s holds no usable certificate: %s", path, cause)
	}
	return roots, nil
}
