package dnssec_test

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	lab "github.com/dnsrelay/dnsrelay/internal/dnssec/dnssectest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// An outcome is what a tampering must lead to.
type outcome int

const (
	asUnbound outcome = iota // whatever Unbound says
	refused                  // we and Unbound both fail
	harmless                 // we and Unbound both give the true answer
	weRefuse                 // we fail, and Unbound need not
	weRecover                // we give the true answer, and Unbound need not
)

// A tampering changes replies while one question is asked.
type tampering struct {
	name     string
	want     outcome
	question string
	tamper   lab.Tamper
}

func (c *comparison) testNamed(t *testing.T, cases []tampering) {
	for _, tc := range cases {
		what := tc.name + ": " + tc.question
		c.reset(t, tc.tamper)
		question := tc.question + " +do"
		ours, unbound := c.ask(t, question)
		if difference := c.checkSafe(t, what, question, ours, unbound); difference != "" {
			t.Logf("%s: %s: %.17s, and Unbound %.17s", difference, what, ours, unbound)
		}
		truth := lab.Ask(t, c.honest.Addr, question).String()
		want := [...]string{asUnbound: unbound.String(), refused: "failed", harmless: truth, weRefuse: "failed", weRecover: truth}[tc.want]
		if ours.String() != want || tc.want < weRefuse && unbound.String() != want {
			t.Errorf("%s\n   ours: %s\nUnbound: %s\n   want: %s", what, ours, unbound, want)
		}
		if !ours.Failed() && strings.Contains(ours.Msg.String(), forgedAddress) && !strings.Contains(unbound.Data, forgedAddress) {
			t.Errorf("%s: a forged record got through:\n%s", what, ours.Msg)
		}
	}
	t.Log(len(cases), "tamperings")
}

const forgedAddress = "203.0.113.66"

func forgedA(name string) dns.RR { return dnstest.RR(name + " 300 A " + forgedAddress) }

var (
	forgeAddresses = lab.Each(func(a *dns.A) { a.A = net.ParseIP(forgedAddress) })
	forgeAD        = lab.Tamper(func(m *dns.Msg) { m.AuthenticatedData = true })
	raiseTTLs      = lab.Each(func(rr dns.RR) { rr.Header().Ttl = 1 << 20 })
	dropProofs     = lab.Drop(dns.TypeNSEC, dns.TypeNSEC3)
)

func editSignatures(covered uint16, edit func(*dns.RRSIG)) lab.Tamper {
	return lab.Each(func(sig *dns.RRSIG) {
		if sig.TypeCovered == covered {
			edit(sig)
		}
	})
}

// inReply tampers with the reply to the question itself.
func inReply(zone, name string, want outcome, question string, tampers ...lab.Tamper) tampering {
	question = lab.In(zone, question)
	return tampering{name, want, question, lab.On(question, tampers...)}
}

func tamperingsOfAnswers(l *lab.Lab, zone string) []tampering {
	const day = 24 * time.Hour
	key, www := l.Key(zone), forgedA("www."+zone)
	reply := func(name string, want outcome, question string, tampers ...lab.Tamper) tampering {
		return inReply(zone, name, want, question, tampers...)
	}
	everywhere := func(name string, want outcome, question string, tampers ...lab.Tamper) tampering {
		return tampering{name, want, lab.In(zone, question), lab.All(tampers...)}
	}
	wildcard := lab.All(lab.Answer(l.RRset(zone, "*.wild A")...), lab.Rename)
	redirect := lab.Each(func(rr *dns.CNAME) { rr.Target = "www.unsigned.nsec." })
	return []tampering{
		reply("forged address", refused, "www A", forgeAddresses),
		reply("forged address and AD", refused, "www A", lab.Answer(www), forgeAD),
		reply("no signature", refused, "www A", lab.Unsign(dns.TypeA)),
		reply("only a signature", refused, "www A", func(m *dns.Msg) { m.Answer = l.RRset(zone, "www A")[2:] }),
		reply("garbled signature", refused, "www A", lab.Each(lab.Garble)),
		reply("unknown algorithm", refused, "www A", forgeAddresses, editSignatures(dns.TypeA, func(s *dns.RRSIG) { s.Algorithm = 200 })),
		reply("too many labels", refused, "www A", editSignatures(dns.TypeA, func(s *dns.RRSIG) { s.Labels++ })),
		reply("raised original TTL", refused, "www A", editSignatures(dns.TypeA, func(s *dns.RRSIG) { s.OrigTtl++ })),
		reply("record added to the RRset", refused, "www A", lab.AddAnswer(www)),
		reply("record taken from the RRset", refused, "www A", func(m *dns.Msg) { m.Answer = m.Answer[1:] }),
		reply("another name's answer", refused, "www A", l.Replay(zone+" A"), lab.Rename),
		reply("another type's answer", refused, "www A", l.Replay("www."+zone+" AAAA")),
		reply("expired signature", refused, "www A", lab.Answer(key.SignBetween(-9*day, -2*day, www)...)),
		reply("future signature", refused, "www A", lab.Answer(key.SignBetween(2*day, 9*day, www)...)),
		reply("signed by a stranger", refused, "www A", lab.Answer(l.Key("ank.nsec.").As(zone).Sign(www)...)),
		reply("signed by a sibling", refused, "www A", lab.Answer(l.Key("ank.nsec.").Sign(www)...)),
		reply("signed by a child", refused, "www A", lab.Answer(l.Key("sub."+zone).Sign(www)...)),
		reply("signed by an island", refused, "www A", lab.Answer(l.Key("island.nsec.").Sign(www)...)),
		reply("signed by a name that is no zone", refused, "www A", lab.Answer(key.As("www."+zone).Sign(www)...)),
		reply("answer with NXDOMAIN", refused, "www A", lab.Rcode(dns.RcodeNameError)),
		reply("raised TTLs", harmless, "www A", raiseTTLs),
		reply("owners in different case", harmless, "www A", func(m *dns.Msg) { m.Answer[0].Header().Name = strings.ToUpper("www." + zone) }),
		reply("signer in capitals", harmless, "www A", lab.Each(func(s *dns.RRSIG) { s.SignerName = strings.ToUpper(s.SignerName) })),
		reply("data in capitals", harmless, "@ MX", lab.Each(func(mx *dns.MX) { mx.Mx = strings.ToUpper(mx.Mx) })),
		reply("reversed records", harmless, "www TXT", func(m *dns.Msg) { slices.Reverse(m.Answer) }),
		reply("doubled records", harmless, "www A", lab.AddAnswer(l.RRset(zone, "www A")...)),
		reply("a bad signature before the good", harmless, "www A", lab.Each(lab.Garble), lab.AddAnswer(l.RRset(zone, "www A")[2])),
		reply("injected answer", harmless, "www A", lab.AddAnswer(forgedA("other."+zone), forgedA("www.unsigned.nsec."))),
		reply("injected authority", harmless, "www A", lab.AddAuthority(dnstest.RR(zone+" 300 NS ns.forged."))),
		reply("injected additional", harmless, "@ MX", func(m *dns.Msg) { m.Extra = append(m.Extra, forgedA("mail.bank.nsec.")) }),
		reply("injected alias", refused, "www A", lab.Answer(dnstest.RR("www."+zone+" 300 CNAME www.unsigned.nsec."))),
		reply("injected DNAME", refused, "www A", lab.Answer(dnstest.RR(zone+" 300 DNAME unsigned.nsec."), dnstest.RR("www."+zone+" 300 CNAME www.unsigned.nsec."))),

		reply("wildcard without proof", refused, "x.wild A", dropProofs),
		reply("wildcard with unsigned proof", refused, "x.wild A", lab.Unsign(dns.TypeNSEC, dns.TypeNSEC3)),
		reply("wildcard without signatures", asUnbound, "x.wild A", lab.Drop(dns.TypeRRSIG)),
		reply("wildcard alias without signatures", refused, "x.walias A", lab.Drop(dns.TypeRRSIG)),
		reply("wildcard in place of a name", refused, "own.wild A", wildcard, lab.AddAuthority(l.Proofs(zone)...)),
		reply("wildcard past a closer name", refused, "a.own.wild A", wildcard, lab.AddAuthority(l.Proofs(zone)...)),
		reply("wildcard of another name", refused, "nope A", wildcard, lab.AddAuthority(l.Proofs(zone)...)),

		reply("redirected alias", refused, "alias A", redirect),
		reply("unsigned alias", refused, "toplain A", lab.Unsign(dns.TypeCNAME)),
		reply("alias with NXDOMAIN", asUnbound, "alias CNAME", lab.Rcode(dns.RcodeNameError)),
		everywhere("forged end of aliases", refused, "out A", forgeAddresses),
		everywhere("unsigned end of aliases", refused, "out A", lab.Unsign(dns.TypeA)),
		everywhere("missing end of aliases", refused, "out A", lab.Drop(dns.TypeA)),
		everywhere("unproven end of aliases", refused, "dangling A", dropProofs),
		everywhere("AD on an alias to an unsigned zone", harmless, "toplain A", forgeAD),
		reply("redirected DNAME", refused, "www.dname A", lab.Each(func(rr *dns.DNAME) { rr.Target = "unsigned.nsec." }), redirect),
		reply("unsigned DNAME", refused, "www.dname A", lab.Unsign(dns.TypeDNAME)),
		reply("alias without its DNAME", refused, "www.dname A", lab.Drop(dns.TypeDNAME)),
		reply("alias against its DNAME", harmless, "www.dname A", redirect),
		reply("DNAME without its alias", weRecover, "www.dname A", lab.Drop(dns.TypeCNAME)),
	}
}

func tamperingsOfDenials(l *lab.Lab, zone string) (cases []tampering) {
	add := func(name string, want outcome, question string, tampers ...lab.Tamper) {
		cases = append(cases, inReply(zone, name, want, question, tampers...))
	}
	for _, question := range []string{"nope A", "a.b.nope A", "www MX", "ent A", "x.wild MX", "plain DS"} {
		add("no proof", asUnbound, question, dropProofs)
		add("empty reply", asUnbound, question, func(m *dns.Msg) { m.Ns = nil })
		add("unsigned proof", asUnbound, question, lab.Unsign(dns.TypeNSEC, dns.TypeNSEC3))
		add("garbled proof", refused, question, editSignatures(dns.TypeNSEC, lab.Garble), editSignatures(dns.TypeNSEC3, lab.Garble))
		add("half a proof", asUnbound, question, func(m *dns.Msg) {
			i := slices.IndexFunc(m.Ns, func(rr dns.RR) bool { return strings.HasPrefix(dns.Type(rr.Header().Rrtype).String(), "NSEC") })
			m.Ns = slices.Delete(m.Ns, i, i+2)
		})
		add("edited proof", refused, question,
			lab.Each(func(n *dns.NSEC) { n.NextDomain = "zzzz." + zone }), lab.Each(func(n *dns.NSEC3) { n.Flags ^= 1 }))
		add("raised iterations", asUnbound, question, lab.Each(func(n *dns.NSEC3) { n.Iterations = 500 }))
		add("unknown hash", asUnbound, question, lab.Each(func(n *dns.NSEC3) { n.Hash = 2 }))
		add("forged SOA", refused, question, lab.Each(func(soa *dns.SOA) { soa.Minttl = 86400 }))
		add("unsigned SOA", refused, question, lab.Unsign(dns.TypeSOA))
		add("no SOA", harmless, question, lab.Drop(dns.TypeSOA))
		add("flipped rcode", asUnbound, question, func(m *dns.Msg) { m.Rcode ^= dns.RcodeNameError })
		add("raised TTLs", harmless, question, raiseTTLs)
		add("another zone's proof", asUnbound, question, func(m *dns.Msg) { m.Ns = l.Proofs("ank.nsec.") })
	}
	// Every proof that the zone has cannot deny what exists, or what is not the zone's to deny.
	for _, rcode := range []int{dns.RcodeSuccess, dns.RcodeNameError} {
		code := " as " + dns.RcodeToString[rcode]
		for _, question := range []string{"www A", "@ A", "alias A", "sub DS", "sub A", "www.sub A", "nope.sub A", "www.dname A"} {
			add("replayed proofs"+code, refused, question, lab.Deny(rcode, l.Proofs(zone)...))
			add("bare denial"+code, refused, question, lab.Deny(rcode))
		}
		// Unbound 1.17 takes the NSEC of another wildcard for this one's.
		add("replayed proofs"+code, weRefuse, "x.wild A", lab.Deny(rcode, l.Proofs(zone)...))
		add("replayed proofs"+code, weRefuse, "x.walias A", lab.Deny(rcode, l.Proofs(zone)...))
		add("the child's proofs"+code, refused, "sub DS", lab.Deny(rcode, l.Proofs("sub."+zone)...))
	}
	add("another name's NXDOMAIN", refused, "www A", l.Replay("nope."+zone+" A"))
	add("another wildcard's alias", refused, "a.b.c.wild A", l.Replay("x.walias."+zone+" CNAME"))
	add("another type's denial", refused, "www A", l.Replay("www."+zone+" MX"))
	return cases
}

// tamperingsOfChains forges an address in a signed child, and tampers with the chain of trust to get it accepted.
func tamperingsOfChains(l *lab.Lab, parent string) (cases []tampering) {
	for _, label := range []string{"sub", "deep.x.y"} {
		zone := label + "." + parent
		question, www, stranger := "www."+zone+" A", forgedA("www."+zone), l.Key("ank.nsec.").As(zone)
		add := func(name string, tampers ...lab.Tamper) {
			cases = append(cases, tampering{name, refused, question, lab.All(tampers...)})
		}
		inDS := func(tampers ...lab.Tamper) lab.Tamper { return lab.On(zone+" DS", tampers...) }
		inKeys := func(tampers ...lab.Tamper) lab.Tamper { return lab.On(zone+" DNSKEY", tampers...) }
		unsigned, resigned := lab.On(question, lab.Answer(www)), lab.On(question, lab.Answer(stranger.Sign(www)...))
		ownKeys, ownDS := inKeys(lab.Answer(stranger.Sign(stranger.DNSKEY)...)), stranger.ToDS(dns.SHA256)

		add("keys that no DS stands for", resigned, ownKeys)
		add("keys not signed by the one that the DS stands for", resigned, inKeys(lab.Answer(stranger.Sign(l.Key(zone).DNSKEY, stranger.DNSKEY)...)))
		add("a key added", resigned, inKeys(lab.AddAnswer(stranger.DNSKEY)))
		add("unsigned DS", resigned, ownKeys, inDS(lab.Answer(ownDS)))
		add("a DS added", resigned, ownKeys, inDS(lab.AddAnswer(ownDS)))
		add("DS signed by the child", resigned, ownKeys, inDS(lab.Answer(stranger.Sign(ownDS)...)))
		add("DS signed by a stranger", resigned, ownKeys, inDS(lab.Answer(l.Key("ank.nsec.").Sign(ownDS)...)))
		add("DS signed by an island", resigned, ownKeys, inDS(lab.Answer(l.Key("island.nsec.").Sign(ownDS)...)))
		add("DS of an unknown algorithm", unsigned, inDS(lab.Each(func(ds *dns.DS) { ds.Algorithm = 200 })))
		add("DS of an unknown digest", unsigned, inDS(lab.Each(func(ds *dns.DS) { ds.DigestType = 200 })))
		add("alias in place of the DS", unsigned, inDS(lab.Answer(dnstest.RR(zone+" 300 CNAME unsigned.nsec."))))
		add("a sibling's lack of a DS", unsigned, inDS(l.Replay("plain."+parent+" DS")))
		for _, rcode := range []int{dns.RcodeSuccess, dns.RcodeNameError} {
			add("DS denied without proof", unsigned, inDS(lab.Deny(rcode)))
			add("DS denied with an SOA", unsigned, inDS(lab.Deny(rcode, l.RRset(parent, "@ SOA")...)))
			add("DS denied with the parent's proofs", unsigned, inDS(lab.Deny(rcode, l.Proofs(parent)...)))
			add("DS denied with the child's proofs", unsigned, inDS(lab.Deny(rcode, l.Proofs(zone)...)))
		}
		add("DS with NXDOMAIN", inDS(lab.Rcode(dns.RcodeNameError)))
		add("DS fails", unsigned, inDS(lab.Deny(dns.RcodeServerFailure)))
		add("keys refused", inKeys(lab.Deny(dns.RcodeRefused)))
		add("no keys", unsigned, inKeys(lab.Deny(dns.RcodeSuccess)))
		add("unsigned keys", inKeys(lab.Unsign(dns.TypeDNSKEY)))
		add("a name passed off as a delegation", unsigned, lab.On("www."+zone+" DS", lab.Each(func(n *dns.NSEC) { n.TypeBitMap = []uint16{dns.TypeNS} })))
	}
	return cases
}

func tamperingsAcrossZones(l *lab.Lab) []tampering {
	const www = "www.bank.nsec. A"
	strip := lab.Drop(dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3)
	root := l.Key("ank.nsec.").As(".")
	cases := []tampering{
		{"all stripped", refused, www, strip},
		{"all stripped", refused, "www.unsigned.nsec. A", strip},
		{"all stripped, with AD", refused, www, lab.All(strip, lab.Drop(dns.TypeDS, dns.TypeDNSKEY), forgeAD)},
		{"another root", refused, ". DNSKEY", lab.On(". DNSKEY", lab.Answer(root.Sign(root.DNSKEY)...))},
		{"garbled root keys", refused, www, lab.On(". DNSKEY", lab.Each(lab.Garble))},
		{"garbled DS of the TLD", refused, www, lab.On("nsec. DS", lab.Each(lab.Garble))},
		{"forged AD", harmless, "www.unsigned.nsec. A", forgeAD},
		{"forged AD", harmless, "nope.island.optout. A", forgeAD},
		{"forged AD", refused, "www.expired.nsec. A", forgeAD},
		{"unsigned zone without proof", refused, "www.unsigned.nsec. A", dropProofs},
		{"unsigned zone without proof", refused, "www.unsigned.optout. A", dropProofs},
		{"forged in an unsigned zone", asUnbound, "www.unsigned.optout. A", forgeAddresses},
		{"forged in an island", asUnbound, "www.island.nsec. A", forgeAddresses},
		{"forged with many iterations", refused, "www.iter151.nsec. A", forgeAddresses},
		{"unsigned with many iterations", asUnbound, "www.iter151.nsec. A", lab.On("www.iter151.nsec. A", strip, forgeAddresses)},
		{"garbled with many iterations", refused, "nope.iter151.nsec. A", editSignatures(dns.TypeNSEC3, lab.Garble)},
		{"injected beside unsigned data", harmless, "www.unsigned.nsec. A", lab.On("www.unsigned.nsec. A", lab.AddAnswer(forgedA("www.bank.nsec.")))},
		{"forged behind an unsigned alias", refused, "out.unsigned.nsec. A", forgeAddresses},
	}
	for _, zone := range []string{"rsasha1", "rsasha1n3", "rsasha256", "rsasha512", "p384", "ed25519", "sha1ds", "rolled"} {
		cases = append(cases, inReply(zone+".nsec.", "forged address", refused, "www A", forgeAddresses),
			inReply(zone+".nsec.", "garbled signature", refused, "www A", lab.Each(lab.Garble)))
	}
	return cases
}
