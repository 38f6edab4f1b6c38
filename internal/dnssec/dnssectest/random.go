package dnssectest

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// Random returns a tamper that seed decides, and what it does. It may replay the reply to other.
func (l *Lab) Random(seed uint64, other string) (what string, _ Tamper) {
	rng := rand.New(rand.NewPCG(seed, 0))
	n := rng.IntN(1 << 16)
	one := func(edit func(m *dns.Msg, rr dns.RR)) Tamper {
		return func(m *dns.Msg) {
			if records := slices.Concat(m.Answer, m.Ns); len(records) > 0 {
				edit(m, records[n%len(records)])
			}
		}
	}
	borrow := func(use func(m, from *dns.Msg)) Tamper {
		return func(m *dns.Msg) {
			from := new(dns.Msg)
			l.Replay(other)(from)
			use(m, from)
		}
	}
	choices := []struct {
		what   string
		tamper Tamper
	}{
		{"flip the rcode", func(m *dns.Msg) { m.Rcode ^= dns.RcodeNameError }},
		{"drop the answer", func(m *dns.Msg) { m.Answer = nil }},
		{"drop the authority", func(m *dns.Msg) { m.Ns = nil }},
		{"drop the signatures", Drop(dns.TypeRRSIG)},
		{"drop a record", one(func(m *dns.Msg, rr dns.RR) { dropIf(func(r dns.RR) bool { return r == rr })(m) })},
		{"drop an RRset", one(func(m *dns.Msg, rr dns.RR) {
			dropIf(func(r dns.RR) bool { return typeOf(r) == typeOf(rr) && r.Header().Name == rr.Header().Name })(m)
		})},
		{"corrupt a record", one(func(_ *dns.Msg, rr dns.RR) { corrupt(rr, n/16) })},
		{"capitalize an owner", one(func(_ *dns.Msg, rr dns.RR) { rr.Header().Name = strings.ToUpper(rr.Header().Name) })},
		{"move a record", one(func(m *dns.Msg, rr dns.RR) { rr.Header().Name = m.Question[0].Name })},
		{"raise a TTL", one(func(_ *dns.Msg, rr dns.RR) { rr.Header().Ttl = 1 << 20 })},
		{"reverse the authority", func(m *dns.Msg) { slices.Reverse(m.Ns) }},
		{"replay " + other, l.Replay(other)},
		{"replay and rename " + other, All(l.Replay(other), Rename)},
		{"swap in the authority of " + other, borrow(func(m, from *dns.Msg) { m.Ns = from.Ns })},
		{"add the authority of " + other, borrow(func(m, from *dns.Msg) { m.Ns = append(from.Ns, m.Ns...) })},
		{"add the answer of " + other, borrow(func(m, from *dns.Msg) { m.Answer = append(m.Answer, from.Answer...) })},
	}
	choice := choices[rng.IntN(len(choices))]
	return fmt.Sprintf("%s (%d)", choice.what, n), choice.tamper
}

func corrupt(rr dns.RR, n int) {
	switch rr := rr.(type) {
	case *dns.A:
		rr.A = net.IPv4(203, 0, 113, 66)
	case *dns.CNAME:
		rr.Target = "www.unsigned.optout."
	case *dns.DNAME:
		rr.Target = "unsigned.optout."
	case *dns.SOA:
		rr.Minttl++
	case *dns.DS:
		rr.Algorithm = 200
	case *dns.DNSKEY:
		rr.Flags ^= dns.REVOKE
	case *dns.NSEC:
		rr.TypeBitMap = []uint16{dns.TypeNS}
	case *dns.NSEC3:
		[]func(){func() { rr.Flags ^= 1 }, func() { rr.Iterations = 500 }, func() { rr.Hash++ }}[n%3]()
	case *dns.RRSIG:
		[]func(){
			func() { rr.Labels-- }, func() { rr.KeyTag++ }, func() { rr.OrigTtl++ }, func() { rr.Expiration++ },
			func() { rr.Algorithm = 200 }, func() { rr.SignerName = "." }, func() { rr.SignerName = "unsigned.nsec." },
			func() { rr.SignerName = rr.Hdr.Name }, func() { Garble(rr) },
		}[n%9]()
	}
}

// Garble flips a bit of a signature.
func Garble(sig *dns.RRSIG) {
	value, _ := base64.StdEncoding.DecodeString(sig.Signature) // miekg/dns has encoded it
	value[len(value)/2] ^= 1
	sig.Signature = base64.StdEncoding.EncodeToString(value)
}
