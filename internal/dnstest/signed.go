package dnstest

import (
	"crypto"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// A SignedRoot is a root zone without delegations, which holds every name and signs as it replies.
type SignedRoot struct {
	// Anchor is the path of a file with its DS record.
	Anchor string
	// Ahead is added to the time at which it signs. A signature is valid for a day around that.
	Ahead time.Duration

	key    *dns.DNSKEY
	signer crypto.Signer
}

// NewSignedRoot makes a key.
func NewSignedRoot(t testing.TB) *SignedRoot {
	t.Helper()
	z := &SignedRoot{Anchor: filepath.Join(t.TempDir(), "anchor"), key: &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: ".", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 3600},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519,
	}}
	for z.signer == nil || z.key.KeyTag() == 0 { // with which the library will not sign
		z.signer = must(z.key.Generate(256)).(crypto.Signer)
	}
	if err := os.WriteFile(z.Anchor, []byte(z.key.ToDS(dns.SHA256).String()+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return z
}

// Answer replies, with AD, with those of records that are aliases or have the type asked.
// They are as [NewReply] takes them, and each is an RRset. Other types are denied.
func (z *SignedRoot) Answer(records ...string) Handler {
	return func(q *Query) {
		m, asked := NewReply(q.Msg, records...), q.Msg.Question[0]
		m.Answer = slices.DeleteFunc(m.Answer, func(rr dns.RR) bool {
			t := rr.Header().Rrtype
			return t != asked.Qtype && (t != dns.TypeCNAME || asked.Qtype == dns.TypeDS)
		})
		if asked.Name == "." && asked.Qtype == dns.TypeDNSKEY {
			m.Answer = []dns.RR{z.key}
		} else if len(m.Answer) == 0 {
			next := `\000.` + strings.TrimPrefix(asked.Name, ".")
			m.Ns = []dns.RR{RR(". 60 SOA ns.test. admin.test. 1 60 60 60 60"), RR(asked.Name + " 60 NSEC " + next + " RRSIG NSEC")}
		}
		m.Answer, m.Ns, m.AuthenticatedData = z.sign(m.Answer), z.sign(m.Ns), true
		q.Reply(m)
	}
}

func (z *SignedRoot) sign(records []dns.RR) (signed []dns.RR) {
	now := time.Now().Add(z.Ahead)
	for _, rr := range records {
		sig := &dns.RRSIG{
			Hdr: dns.RR_Header{Ttl: rr.Header().Ttl}, Algorithm: z.key.Algorithm, KeyTag: z.key.KeyTag(), SignerName: ".",
			Inception: uint32(now.Add(-12 * time.Hour).Unix()), Expiration: uint32(now.Add(12 * time.Hour).Unix()),
		}
		if err := sig.Sign(z.signer, []dns.RR{rr}); err != nil {
			panic(err)
		}
		signed = append(signed, rr, sig)
	}
	return signed
}

// Forge changes the addresses in h's answers, and leaves their signatures.
func Forge(h Handler) Handler {
	return Edit(h, func(m *dns.Msg) {
		for _, rr := range m.Answer {
			switch rr := rr.(type) {
			case *dns.A:
				rr.A[len(rr.A)-1]++
			case *dns.AAAA:
				rr.AAAA[len(rr.AAAA)-1]++
			}
		}
	})
}

// Strip removes the signatures and proofs from h's replies.
func Strip(h Handler) Handler {
	isDNSSEC := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG || rr.Header().Rrtype == dns.TypeNSEC }
	return Edit(h, func(m *dns.Msg) {
		m.Answer, m.Ns = slices.DeleteFunc(m.Answer, isDNSSEC), slices.DeleteFunc(m.Ns, isDNSSEC)
	})
}
