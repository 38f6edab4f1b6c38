package socket

import (
	"crypto/tls"
	"crypto/x509"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
)

// TLSConfig returns a function that gives the one configuration for all
// connections to host, so that they resume each other's sessions. Reading the
// roots takes a while, and is left to the first dial.
func TLSConfig(host string, extraRoots []*x509.Certificate, protocols ...string) func() *tls.Config {
	return sync.OnceValue(func() *tls.Config {
		return &tls.Config{
			ServerName:         host,
			RootCAs:            roots.Trusted(extraRoots),
			NextProtos:         protocols,
			MinVersion:         tls.VersionTLS12,
			ClientSessionCache: tls.NewLRUClientSessionCache(1),
		}
	})
}
