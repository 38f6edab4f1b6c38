package main

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// The domain has the trust anchor. It delegates signedZone with a DS record, and proves every other zone unsigned.
const (
	signedZone = "signed"

	// keyTTL has the relays fetch the chain of trust again and again.
	keyTTL = 20
	// keyGrace is how long the relay remembers that a key could not be had.
	keyGrace = 3 * time.Second

	secure event = "with AD"
)

var (
	domainKey, zoneKey = newKey(domain), newKey(apex(signedZone))
	// signedAt is fixed, so that a client can make the very signature that it should get.
	signedAt = time.Now()
)

type key struct {
	*dns.DNSKEY
	private ed25519.PrivateKey
}

func newKey(zone string) key {
	seed := sha256.Sum256([]byte(zone))
	private := ed25519.NewKeyFromSeed(seed[:])
	return key{private: private, DNSKEY: &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: zone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: keyTTL},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519,
		PublicKey: base64.StdEncoding.EncodeToString(private.Public().(ed25519.PublicKey)),
	}}
}

// sign returns an RRset with its signature.
func (k key) sign(set ...dns.RR) []dns.RR { return k.signAt(signedAt, set) }

func (k key) signAt(when time.Time, set []dns.RR) []dns.RR {
	const validity = 48 * time.Hour
	sig := &dns.RRSIG{
		Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: k.Algorithm, KeyTag: k.KeyTag(), SignerName: k.Hdr.Name,
		Inception: uint32(when.Add(-validity).Unix()), Expiration: uint32(when.Add(validity).Unix()),
	}
	if err := sig.Sign(k.private, set); err != nil {
		panic(err) // the keys and the records are our own
	}
	return append(slices.Clip(set), sig)
}

func nsec(name, next, types string) dns.RR {
	return dnstest.RR(fmt.Sprintf("%s %d NSEC %s %s RRSIG NSEC", name, keyTTL, next, types))
}

// chainReply answers a validator's query for DS or DNSKEY.
func chainReply(query *dns.Msg) *dns.Msg {
	m, name, qtype := dnstest.NewReply(query), strings.ToLower(query.Question[0].Name), query.Question[0].Qtype
	deny := func(k key, types string) []dns.RR {
		soa := dnstest.RR(fmt.Sprintf("%s %d SOA ns.%s admin.%[3]s 1 60 60 60 %[2]d", k.Hdr.Name, keyTTL, domain))
		return slices.Concat(k.sign(soa), k.sign(nsec(name, `\000.`+name, types)))
	}
	switch {
	case name == domain && qtype == dns.TypeDNSKEY:
		m.Answer = domainKey.sign(domainKey.DNSKEY)
	case name == zoneKey.Hdr.Name && qtype == dns.TypeDNSKEY:
		m.Answer = zoneKey.sign(zoneKey.DNSKEY)
	case name == zoneKey.Hdr.Name:
		m.Answer = domainKey.sign(zoneKey.ToDS(dns.SHA256))
	case dns.IsSubDomain(zoneKey.Hdr.Name, name):
		m.Ns = deny(zoneKey, "A")
	case qtype == dns.TypeDS && dns.CountLabel(name) == dns.CountLabel(domain)+1:
		m.Ns = deny(domainKey, "NS")
	}
	return m
}

// signReply adds the signatures and proofs to q's reply in signedZone.
func (q question) signReply(m *dns.Msg) {
	switch q.kind {
	case absent:
		parent := string(absent) + "." + apex(signedZone)
		m.Ns = slices.Concat(zoneKey.sign(m.Ns...), zoneKey.sign(nsec(parent, string(absent)+"0."+apex(signedZone), "A")))
	case alias, cloaked:
		m.Answer = slices.Concat(zoneKey.sign(m.Answer[0]), zoneKey.sign(m.Answer[1:]...))
	case bogus:
		m.Answer = q.forge(m.Answer[0])
	default:
		m.Answer = zoneKey.sign(m.Answer...)
	}
}

// forge gives rr an expired signature, that of other data, or none.
func (q question) forge(rr dns.RR) []dns.RR {
	switch sum := q.digest(); sum[0] % 3 {
	case 0:
		return zoneKey.signAt(signedAt.AddDate(0, -1, 0), []dns.RR{rr})
	case 1:
		return []dns.RR{rr, zoneKey.sign(record(*rr.Header(), sum))[1]}
	}
	return []dns.RR{rr}
}

// wantsAD reports whether q's upstream answer must come with AD.
func (q query) wantsAD() bool {
	return q.zone == signedZone && !q.cd && (q.do || q.msg.AuthenticatedData)
}

// checkBogus wants SERVFAIL, and an Extended Error that puts it down to validation.
func checkBogus(reply *dns.Msg) error {
	if !isServfail(reply) {
		return errors.New("a bogus answer was let through")
	}
	blamesDNSSEC := func(option dns.EDNS0) bool {
		e, ok := option.(*dns.EDNS0_EDE)
		return ok && dns.ExtendedErrorCodeDNSBogus <= e.InfoCode && e.InfoCode <= dns.ExtendedErrorCodeNSECMissing
	}
	if opt := reply.IsEdns0(); opt != nil && !slices.ContainsFunc(opt.Option, blamesDNSSEC) {
		return errServfail
	}
	return nil
}
