package dnssec

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// honestQuestions has each kind of answer in the test hierarchy.
var honestQuestions = []struct{ question, verdict string }{
	{"www.bank.test. A", "secure"},
	{"www.bank.test. TXT", "secure"},
	{"none.bank.test. A", "secure"},
	{"wild.bank.test. A", "secure"},
	{"a.b.wild.bank.test. A", "secure"},
	{"a.wild.bank.test. TXT", "secure"},
	{"alias.bank.test. A", "secure"},
	{"www.old.bank.test. A", "secure"},
	{"none.old.bank.test. A", "secure"},
	{"www.hashed.test. TXT", "secure"},
	{"wild.hashed.test. A", "secure"},
	{"a.wild.hashed.test. A", "secure"},
	{"a.wild.hashed.test. TXT", "secure"},
	{"bank.test. DS", "secure"},
	{"plain.test. DS", "secure"},
	{"out.bank.test. A", "insecure"},
	{"none.plain.test. A", "insecure"},
}

func TestHonestAnswers(t *testing.T) {
	for _, c := range honestQuestions {
		withRig(t, c.question, func(r *rig) { r.want(c.question, c.verdict) })
	}
	withRig(t, "opt-out", func(r *rig) {
		r.zones["test."].nsec3 = &dns.NSEC3{Flags: 1}
		r.want("www.plain.test. A", "insecure")
		r.want("none.test. A", "insecure")
		r.upstream.edit = on("www.bank.test. A", stripDNSSEC)
		r.want("www.bank.test. A", "bogus")
	})
}

func TestForgeriesAreBogus(t *testing.T) {
	const www = "www.bank.test. A"
	forged := dnstest.RR("www.bank.test. 300 A 203.0.113.66")
	answer := func(records []dns.RR) func(*dns.Msg) { return func(m *dns.Msg) { m.Answer = records } }
	deny := func(z *testZone, rcode int) func(*dns.Msg) {
		return func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = rcode, nil, z.denial() }
	}
	h, rogue := newHierarchy(), newKey("bank.test.", "rogue")
	bank := h["bank.test."]
	for name, edits := range map[string]map[string]func(*dns.Msg){
		"changed address":         {www: forgeAddress},
		"no signature":            {www: stripDNSSEC},
		"signer is a text suffix": {www: answer(newKey("ank.test.", "").sign(forged))},
		"signer is unsigned":      {www: answer(newKey("plain.test.", "").sign(forged))},
		"signer is no zone":       {www: answer(newKey("www.bank.test.", "").sign(forged))},
		"keys not signed by the DS's": {
			www: answer(rogue.sign(forged)), "bank.test. DNSKEY": answer(rogue.sign(bank.key.DNSKEY, rogue.DNSKEY)),
		},
		"unsigned DS":             {"bank.test. DS": stripDNSSEC},
		"DS signed by the child":  {"bank.test. DS": answer(bank.key.sign(bank.key.ToDS(dns.SHA256)))},
		"no DS and no proof":      {www: stripDNSSEC, "bank.test. DS": answer(nil)},
		"DS denied by the child":  {www: stripDNSSEC, "bank.test. DS": deny(bank, dns.RcodeSuccess)},
		"DS denied by the parent": {www: stripDNSSEC, "bank.test. DS": deny(h["test."], dns.RcodeSuccess)},
		"type denied":             {www: deny(bank, dns.RcodeSuccess)},
		"name denied":             {www: deny(bank, dns.RcodeNameError)},
		"name denied by parent":   {www: deny(h["test."], dns.RcodeNameError)},
		"name denied by sibling":  {www: deny(h["hashed.test."], dns.RcodeNameError)},
		"wildcard of another name": {www: func(m *dns.Msg) {
			m.Answer, m.Ns = bank.key.sign(dnstest.RR("*.bank.test. 300 A 203.0.113.66")), bank.proofs()
			m.Answer[0].Header().Name, m.Answer[1].Header().Name = "www.bank.test.", "www.bank.test."
		}},
	} {
		withRig(t, name, func(r *rig) {
			r.zones.signed("ank.test.")
			r.upstream.edit = func(question string, m *dns.Msg) {
				if edit := edits[question]; edit != nil {
					edit(m)
				}
			}
			r.want(www, "bogus")
			r.upstream.edit = nil
			time.Sleep(failureTTL * time.Second)
			r.want(www, "secure")
		})
	}
}

func TestRepeatedRecordsAreDropped(t *testing.T) {
	withRig(t, "address", func(r *rig) {
		r.upstream.edit = on("www.bank.test. A", func(m *dns.Msg) { m.Answer = slices.Repeat(m.Answer, 3) })
		if o := r.want("www.bank.test. A", "secure"); len(o.Answer) != 2 {
			r.Errorf("got %v, want one record and its signature", o.Answer)
		}
	})
}

func TestTTLBounds(t *testing.T) {
	for name, c := range map[string]struct {
		sent, want uint32
		expiresIn  time.Duration
	}{
		"aged":               {100, 100, day},
		"above the original": {9999, 300, day},
		"past the signature": {300, 42, 42 * time.Second},
		"top bit set":        {1 << 31, 0, day},
	} {
		for _, question := range []string{"www.bank.test. A", "none.bank.test. A", "a.wild.bank.test. A"} {
			withRig(t, name+" "+question, func(r *rig) {
				r.zones["bank.test."].key.until = today.Add(c.expiresIn)
				r.upstream.edit = on(question, func(m *dns.Msg) {
					for _, rr := range slices.Concat(m.Answer, m.Ns) {
						rr.Header().Ttl = c.sent
					}
				})
				o := r.want(question, "secure")
				records := slices.Concat(o.Answer, o.Ns)
				if len(records) == 0 || !o.trace.FixedTTL || slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Ttl != c.want }) {
					r.Errorf("got %v (fixed: %t), want a fixed TTL of %d", records, o.trace.FixedTTL, c.want)
				}
			})
		}
	}
	withRig(t, "keys end with the signature of their DS", func(r *rig) {
		r.zones["test."].key.until = today.Add(time.Minute)
		r.want("www.bank.test. A", "secure")
		time.Sleep(59 * time.Second)
		r.want("www.bank.test. A", "secure")
		r.wantAsked("bank.test. DNSKEY", 1)
		time.Sleep(2 * time.Second)
		r.want("www.bank.test. A", "bogus", "expired")
	})
}

func TestCanonicalOrder(t *testing.T) {
	// The example of RFC 4034, section 6.1, with the root and a name that sorts after it as text only.
	names := []string{
		".", "example.", "a.example.", "yljkjljk.a.example.", "Z.a.example.", "zABC.a.EXAMPLE.", "a-b.example.",
		"z.example.", "\x01.z.example.", "*.z.example.", "\xc8.z.example.",
	}
	pack := func(name string) []byte {
		buf := make([]byte, maxNameSize)
		size, err := dns.PackDomainName(name, buf, 0, nil, false)
		if err != nil {
			t.Fatal(err)
		}
		return toLower(buf[:size])
	}
	for i, a := range names {
		for j, b := range names {
			if got := compareNames(pack(a), pack(b)); cmp.Compare(got, 0) != cmp.Compare(i, j) {
				t.Errorf("compareNames(%q, %q) = %d", a, b, got)
			}
		}
	}
	withRig(t, "records in any order and case", func(r *rig) {
		r.zones["bank.test."].add("bank.test. 300 MX 1 b.test.", "bank.test. 300 MX 1 a.test.", "bank.test. 300 MX 0 longer.test.")
		r.upstream.edit = on("bank.test. MX", func(m *dns.Msg) {
			m.Answer[0].(*dns.MX).Mx, m.Answer[1].Header().Name = "B.test.", "BANK.test."
			slices.Reverse(m.Answer)
		})
		r.want("bank.test. MX", "secure")
	})
}
