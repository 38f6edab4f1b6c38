package dnssec

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A mutator changes an upstream's replies to the questions that it picks.
type mutator struct {
	transport.Transport
	signed *sync.Map // replies by query, as signing them would take most of the time
	picks  func(dns.Question) bool
	mutate func(*dns.Msg) []byte
}

func (m mutator) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	asked := dnstest.Unpack(query)
	honest, ok := m.signed.Load(asked.Question[0])
	if !ok {
		packed, err := m.Transport.Exchange(ctx, query)
		if err != nil {
			return nil, err
		}
		honest, _ = m.signed.LoadOrStore(asked.Question[0], dnstest.Unpack(packed))
	}
	reply := honest.(*dns.Msg).Copy()
	if reply.Id, reply.Compress = asked.Id, true; m.picks(asked.Question[0]) {
		return m.mutate(reply), nil
	}
	return reply.Pack()
}

// mutate takes steps of three bytes, which drop records, add or rename genuine ones,
// change the code, or flip bits.
func mutate(m *dns.Msg, steps []byte, genuine [][]dns.RR) []byte {
	var flips [][]byte
	for step := range slices.Chunk(steps[:min(len(steps)/3, 32)*3], 3) {
		section, other := []*[]dns.RR{&m.Answer, &m.Ns}[step[0]&1], genuine[int(step[1])%len(genuine)]
		switch step[0] >> 1 % 8 {
		case 0:
			*section = nil
		case 1:
			if i := int(step[1]); i < len(*section) {
				*section = slices.Delete(*section, i, i+1)
			}
		case 2:
			*section = append(*section, other...)
		case 3:
			for _, rr := range other {
				rr = dns.Copy(rr)
				rr.Header().Name = m.Question[0].Name
				*section = append(*section, rr)
			}
		case 4:
			m.Rcode = []int{dns.RcodeSuccess, dns.RcodeNameError, dns.RcodeYXDomain}[step[1]%3]
		case 5:
			stripDNSSEC(m)
		default:
			flips = append(flips, step)
		}
	}
	packed := dnstest.Pack(m)
	for _, step := range flips {
		packed[int(be.Uint16(step[1:]))%len(packed)] ^= 1 << (step[0] >> 4 % 8)
	}
	return packed
}

// gist is what a client acts on.
func gist(o outcome) string {
	lines := []string{dns.RcodeToString[o.Rcode]}
	for _, rr := range o.Answer {
		if rr.Header().Ttl = 0; rr.Header().Rrtype != dns.TypeRRSIG {
			lines = append(lines, strings.ToLower(rr.String()))
		}
	}
	return strings.Join(lines, "\n")
}

// FuzzValidator checks that no change to replies makes a signed answer differ or lose AD,
// or gives AD to an unsigned one, in that query or in the next.
func FuzzValidator(f *testing.F) {
	zones := newHierarchy()
	var genuine [][]dns.RR
	for _, name := range []string{".", "test.", "bank.test.", "hashed.test."} {
		z := zones[name]
		for _, rr := range z.records {
			genuine = append(genuine, z.key.sign(rr))
		}
		genuine = append(slices.AppendSeq(genuine, slices.Chunk(z.proofs(), 2)), z.denial())
	}
	for question := range honestQuestions {
		for op := range byte(14) {
			f.Add(uint8(question), 1+op%7, []byte{op, byte(question), 60 + op})
		}
	}
	honest := mutator{Transport: &testUpstream{zones: zones}, signed: new(sync.Map), picks: func(dns.Question) bool { return false }}
	options := Options{Anchors: mustAnchors(f, zones["."].key.anchor()), Now: func() time.Time { return today }, Built: today}
	var wants []string
	for _, c := range honestQuestions {
		wants = append(wants, gist(exchange(New(options).Wrap(honest, nil), c.question)))
	}
	f.Fuzz(func(t *testing.T, question, targets uint8, steps []byte) {
		i := int(question) % len(honestQuestions)
		c, lying := honestQuestions[i], honest
		lying.mutate = func(m *dns.Msg) []byte { return mutate(m, steps, genuine) }
		lying.picks = func(q dns.Question) bool { // by the kind of question, and by its depth
			kind := slices.Index([]uint16{dns.TypeDS, dns.TypeDNSKEY}, q.Qtype) + 1
			return targets>>kind&1 == 1 && targets>>(3+min(dns.CountLabel(q.Name), 4))&1 == 0
		}
		v := New(options)
		for _, upstream := range []mutator{lying, honest} {
			switch o := exchange(v.Wrap(upstream, nil), c.question); {
			case o.verdict == "bogus", o.verdict == "outage", !wire.Rcode(o.Rcode).IsAnswer() && len(o.Answer) == 0 && !o.AuthenticatedData:
			case o.verdict != c.verdict, o.verdict == "secure" && gist(o) != wants[i]:
				t.Fatalf("%s is %s:\n%s\nwant %s:\n%s", c.question, o.verdict, gist(o), c.verdict, wants[i])
			}
		}
	})
}

func FuzzAnchors(f *testing.F) {
	f.Add([]byte(rootKeys))
	f.Add([]byte(newKey("bank.test.", "").String()))
	f.Add([]byte("$ORIGIN test.\n$GENERATE 1-3 a$ DS 1 8 1 " + strings.Repeat("ab", 20)))
	f.Fuzz(func(t *testing.T, text []byte) {
		anchors, err := parseAnchors(text)
		if err != nil {
			return
		}
		if len(anchors.zones()) == 0 {
			t.Fatal("no anchor, and no error")
		}
		for _, a := range anchors.byZone {
			if len(a.ds) == 0 || slices.ContainsFunc(a.ds, func(d ds) bool { return !d.isSupported() || len(d.digest) != digests[d.digestType].Size() }) {
				t.Fatalf("%s has keys that cannot be used: %v", a.zone, a.ds)
			}
		}
	})
}
