// Package certs loads the certificate of the encrypted listeners, and follows its renewals.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const maxFileSize = 256 << 10

// Files are the paths of a chain and of its key, in PEM. They may be the same file.
type Files struct{ Cert, Key string }

// contents are what [Files] held at one time.
type contents struct{ cert, key []byte }

func (c contents) equal(o contents) bool {
	return bytes.Equal(c.cert, o.cert) && bytes.Equal(c.key, o.key)
}

func (f Files) read() (c contents, err error) {
	if c.cert, err = readFile(f.Cert); err != nil {
		return contents{}, fmt.Errorf("--tls-cert: %w", err)
	}
	if c.key, err = readFile(f.Key); err != nil {
		return contents{}, fmt.Errorf("--tls-key: %w", err)
	}
	return c, nil
}

func readFile(path string) ([]byte, error) {
	data, err := smallfile.ReadRegular(path, maxFileSize)
	return bytes.TrimPrefix(data, []byte("\ufeff")), err
}

func (f Files) parse(c contents) (*tls.Certificate, error) {
	inCert, err := decode(f.Cert, c.cert)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert: %w", err)
	}
	inKey, err := decode(f.Key, c.key)
	if err != nil {
		return nil, fmt.Errorf("--tls-key: %w", err)
	}
	switch {
	case len(inCert.chain) == 0 && inCert.key != nil && len(inKey.chain) > 0:
		return nil, fmt.Errorf("--tls-cert and --tls-key are swapped: %s holds the key, and %s the certificate", f.Cert, f.Key)
	case len(inCert.chain) == 0:
		return nil, fmt.Errorf("--tls-cert: %w", noCertificate(f.Cert))
	case inKey.key == nil:
		return nil, fmt.Errorf(`--tls-key: %s holds no private key: it needs a "BEGIN PRIVATE KEY" block of PEM`, f.Key)
	case isEncrypted(inKey.key):
		return nil, fmt.Errorf(`--tls-key: %s is encrypted with a passphrase; "openssl pkey -in OLD -out NEW" removes that`, f.Key)
	}
	pair, err := tls.X509KeyPair(c.cert, c.key)
	switch {
	case err == nil:
		pair.Leaf = inCert.chain[0]
		return &pair, nil
	case strings.Contains(err.Error(), "does not match"): // crypto/tls has no type for it
		return nil, fmt.Errorf("--tls-key: the key in %s does not match the first certificate in %s, which must be the server's own", f.Key, f.Cert)
	}
	return nil, fmt.Errorf("cannot use the key in %s with the certificate in %s: %w", f.Key, f.Cert, err)
}

// Leaf returns the first certificate of a file. It needs no access to the key.
func Leaf(path string) (*x509.Certificate, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	found, err := decode(path, data)
	if err != nil {
		return nil, err
	}
	if len(found.chain) == 0 {
		return nil, noCertificate(path)
	}
	return found.chain[0], nil
}

func noCertificate(path string) error {
	return fmt.Errorf(`%s holds no certificate: it needs a "BEGIN CERTIFICATE" block of PEM`, path)
}

// blocks are the certificates and the private key of one PEM file.
type blocks struct {
	chain []*x509.Certificate
	key   *pem.Block // the first
}

// decode parses a PEM file. It is stricter than crypto/tls, which would accept the first
// certificates of a half-written chain.
func decode(path string, data []byte) (found blocks, err error) {
	begun := bytes.Count(data, []byte("-----BEGIN"))
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		begun--
		if block.Type == "CERTIFICATE" {
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return blocks{}, fmt.Errorf("certificate %d in %s is damaged: %w", len(found.chain)+1, path, err)
			}
			found.chain = append(found.chain, cert)
		} else if found.key == nil && strings.HasSuffix(block.Type, "PRIVATE KEY") {
			found.key = block
		}
	}
	if begun > 0 {
		return blocks{}, fmt.Errorf("%s has a PEM block that is cut short or damaged", path)
	}
	return found, nil
}

func isEncrypted(key *pem.Block) bool {
	return strings.Contains(key.Type+key.Headers["Proc-Type"], "ENCRYPTED")
}

// Names returns the host names and addresses that a certificate covers.
func Names(cert *x509.Certificate) []string {
	names := slices.Clone(cert.DNSNames)
	for _, ip := range cert.IPAddresses {
		names = append(names, ip.String())
	}
	return names
}

// whyRefused says why clients would refuse cert at the time now, or returns "".
func whyRefused(cert *x509.Certificate, now time.Time) string {
	switch {
	case now.After(cert.NotAfter):
		return "expired at " + cert.NotAfter.UTC().Format(time.RFC3339)
	case now.Before(cert.NotBefore):
		return "is not valid until " + cert.NotBefore.UTC().Format(time.RFC3339)
	case len(cert.DNSNames)+len(cert.IPAddresses) == 0:
		return "has no subject alternative name"
	}
	return ""
}
