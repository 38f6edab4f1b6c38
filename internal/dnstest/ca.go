package dnstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"sync"
	"time"
)

// Hostname is a name that a server's default certificate covers.
const Hostname = "dns.test"

// A CA is a certificate authority that lives only in memory.
// Its methods panic if key generation or signing fails.
type CA struct {
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

var defaultCA = sync.OnceValue(NewCA)

// DefaultCA returns the authority behind every server's default certificate.
func DefaultCA() *CA { return defaultCA() }

// Roots returns what a client must trust to reach servers with default certificates.
func Roots() []*x509.Certificate { return []*x509.Certificate{DefaultCA().cert} }

// NewCA returns a fresh authority that no one trusts yet.
func NewCA() *CA {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "dnstest CA " + rand.Text()[:8]},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true,
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return &CA{cert: must(x509.ParseCertificate(der)), key: key}
}

// Certificate returns the authority's own certificate.
func (ca *CA) Certificate() *x509.Certificate { return ca.cert }

// Pool returns a pool that holds only this authority.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.cert)
	return pool
}

// PEM returns the authority's certificate as a file would hold it.
func (ca *CA) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.cert.Raw})
}

// Issue returns a server certificate, valid now, for host names and IP addresses.
func (ca *CA) Issue(hosts ...string) *tls.Certificate {
	now := time.Now()
	return ca.IssueBetween(now.Add(-time.Hour), now.AddDate(0, 1, 0), hosts...)
}

// IssueBetween is like Issue with a chosen period, for tests of wrong clocks.
func (ca *CA) IssueBetween(notBefore, notAfter time.Time, hosts ...string) *tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "dnstest server"},
		NotBefore: notBefore, NotAfter: notAfter,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, ca.cert, key.Public(), ca.key))
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
}

// EncodePEM returns an issued certificate and its key as files would hold them.
func EncodePEM(cert *tls.Certificate) (certPEM, keyPEM []byte) {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(cert.PrivateKey))})
}

func tlsConfig(opts Options, alpn string) *tls.Config {
	cert := opts.Certificate
	if cert == nil {
		cert = DefaultCA().Issue(opts.Addr.Addr().String(), "localhost", Hostname)
	}
	return &tls.Config{Certificates: []tls.Certificate{*cert}, NextProtos: []string{alpn}}
}
