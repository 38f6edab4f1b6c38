package dnssec

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	_ "crypto/sha1" // for crypto.Hash.New
	_ "crypto/sha256"
	_ "crypto/sha512"
	"math/big"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A verifier reports whether signature is that of data by the key.
type verifier func(publicKey, data, signature []byte) bool

// algorithms are those that RFC 8624 has validators implement, without Ed448.
var algorithms = map[uint8]verifier{
	dns.RSASHA1:          verifyRSA(crypto.SHA1, sha1Prefix),
	dns.RSASHA1NSEC3SHA1: verifyRSA(crypto.SHA1, sha1Prefix),
	dns.RSASHA256:        verifyRSA(crypto.SHA256, sha256Prefix),
	dns.RSASHA512:        verifyRSA(crypto.SHA512, sha512Prefix),
	dns.ECDSAP256SHA256:  verifyECDSA(crypto.SHA256, elliptic.P256),
	dns.ECDSAP384SHA384:  verifyECDSA(crypto.SHA384, elliptic.P384),
	dns.ED25519:          verifyEd25519,
}

var digests = map[uint8]crypto.Hash{dns.SHA1: crypto.SHA1, dns.SHA256: crypto.SHA256, dns.SHA384: crypto.SHA384}

// A key is a DNSKEY record that may sign a zone's records.
type key struct {
	tag       uint16
	algorithm uint8
	data      []byte // the whole record's
}

const keyFixedSize = 4 // flags, protocol, algorithm

// parseKey refuses a key that must not be used, or cannot be. It keeps no part of data.
func parseKey(data []byte) (k key, ok bool) {
	const protocol = 3
	if len(data) <= keyFixedSize || be.Uint16(data)&(dns.ZONE|dns.REVOKE) != dns.ZONE || data[2] != protocol || algorithms[data[3]] == nil {
		return key{}, false
	}
	var sum uint32 // RFC 4034, appendix B
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	return key{tag: uint16(sum + sum>>16), algorithm: data[3], data: slices.Clone(data)}, true
}

func (k key) verifies(data, signature []byte) bool {
	return algorithms[k.algorithm](k.data[keyFixedSize:], data, signature)
}

func (k key) digest(zone wire.Name, digestType uint8) []byte {
	return sum(digests[digestType], zone, k.data)
}

// A ds is a DS record.
type ds struct {
	tag                   uint16
	algorithm, digestType uint8
	digest                []byte
}

func (d ds) isSupported() bool { return algorithms[d.algorithm] != nil && digests[d.digestType] != 0 }

// usableDS returns the records of set that can be checked. SHA-1 counts only where there
// is nothing stronger (RFC 4509, section 3).
func usableDS(set *rrset) (usable []ds) {
	for _, record := range set.records {
		if data := record.sent; len(data) >= 4 {
			if d := (ds{tag: be.Uint16(data), algorithm: data[2], digestType: data[3], digest: data[4:]}); d.isSupported() {
				usable = append(usable, d)
			}
		}
	}
	if slices.ContainsFunc(usable, func(d ds) bool { return d.digestType != dns.SHA1 }) {
		return slices.DeleteFunc(usable, func(d ds) bool { return d.digestType == dns.SHA1 })
	}
	return usable
}

func sum(hash crypto.Hash, parts ...[]byte) []byte {
	h := hash.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// What precedes a hash in an RSA signature (RFC 3110, section 3, and RFC 5702, section 3).
const (
	sha1Prefix   = "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14"
	sha256Prefix = "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"
	sha512Prefix = "\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40"
)

// verifyRSA does without crypto/rsa, which refuses the keys under 1,024 bits and the
// exponents over 31 bits that DNSSEC allows and zones use. It encodes the hash and
// compares, so nothing in the signature is parsed.
func verifyRSA(hash crypto.Hash, prefix string) verifier {
	const minModulusSize, maxModulusSize, maxExponentSize, minPadding = 512 / 8, 4096 / 8, 8, 8
	return func(publicKey, data, signature []byte) bool {
		exponentSize, rest := int(publicKey[0]), publicKey[1:]
		if exponentSize == 0 || exponentSize > min(maxExponentSize, len(rest)) {
			return false
		}
		e, n, s := new(big.Int).SetBytes(rest[:exponentSize]), new(big.Int).SetBytes(rest[exponentSize:]), new(big.Int).SetBytes(signature)
		size := (n.BitLen() + 7) / 8
		padding := size - 3 - len(prefix) - hash.Size()
		if size < minModulusSize || size > maxModulusSize || padding < minPadding || len(signature) != size || s.Cmp(n) >= 0 || e.BitLen() < 2 {
			return false
		}
		want := slices.Concat([]byte{0, 1}, bytes.Repeat([]byte{0xff}, padding), []byte{0}, []byte(prefix), sum(hash, data))
		return bytes.Equal(s.Exp(s, e, n).FillBytes(make([]byte, size)), want)
	}
}

func verifyECDSA(hash crypto.Hash, curve func() elliptic.Curve) verifier {
	return func(publicKey, data, signature []byte) bool {
		const uncompressed = 4
		key, err := ecdsa.ParseUncompressedPublicKey(curve(), append([]byte{uncompressed}, publicKey...))
		if err != nil || len(signature) != len(publicKey) {
			return false
		}
		half := len(signature) / 2
		return ecdsa.Verify(key, sum(hash, data), new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:]))
	}
}

func verifyEd25519(publicKey, data, signature []byte) bool {
	return len(publicKey) == ed25519.PublicKeySize && ed25519.Verify(publicKey, data, signature)
}
