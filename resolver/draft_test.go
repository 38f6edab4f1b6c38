package resolver_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func soa(ttl, minimum uint32) []string {
	return []string{fmt.Sprintf("example. %d SOA ns.example. root.example. 1 2 3 4 %d", ttl, minimum)}
}

func rrsig(owner, covered string) string {
	return owner + " 60 RRSIG " + covered + " 13 2 60 20300101000000 20200101000000 1 example. AAAA"
}

func TestAnswersLastAsLongAsTheyMay(t *testing.T) {
	const nxdomain = dns.RcodeNameError
	for _, tc := range []struct {
		name  string
		opts  resolver.Options
		reply sections
		life  time.Duration
		last  sections // in the last second of that life
	}{
		{
			name: "the smallest TTL", life: 30 * time.Second,
			reply: sections{answer: []string{"@ 300 CNAME b.example.", "b.example. 30 A 192.0.2.1"}},
			last:  sections{answer: []string{"@ 271 CNAME b.example.", "b.example. 1 A 192.0.2.1"}},
		},
		{
			name: "raised", opts: resolver.Options{MinTTL: time.Minute}, life: time.Minute,
			reply: sections{answer: []string{"@ 5 A 192.0.2.1"}}, last: sections{answer: []string{"@ 1 A 192.0.2.1"}},
		},
		{
			name: "lowered", life: 24 * time.Hour,
			reply: sections{answer: []string{"@ 604800 A 192.0.2.1"}}, last: sections{answer: []string{"@ 1 A 192.0.2.1"}},
		},
		{
			name: "the SOA's MINIMUM", opts: resolver.Options{MinTTL: time.Hour}, life: time.Minute,
			reply: sections{rcode: nxdomain, authority: soa(900, 60)}, last: sections{rcode: nxdomain, authority: soa(1, 60)},
		},
		{
			name: "the SOA's TTL", life: 20 * time.Second,
			reply: sections{authority: soa(20, 60)}, last: sections{authority: soa(1, 60)},
		},
		{
			name: "an hour at most", life: time.Hour,
			reply: sections{authority: soa(86400, 86400)}, last: sections{authority: soa(1, 86400)},
		},
		{
			name: "a chain that ends in nothing", life: time.Minute,
			reply: sections{answer: []string{"@ 300 CNAME b.example."}, authority: soa(900, 60)},
			last:  sections{answer: []string{"@ 241 CNAME b.example."}, authority: soa(1, 60)},
		},
		{
			name: "a chain without an SOA", life: 5 * time.Second,
			reply: sections{answer: []string{"@ 300 CNAME b.example."}}, last: sections{answer: []string{"@ 296 CNAME b.example."}},
		},
		{name: "no SOA", life: 5 * time.Second, reply: sections{rcode: nxdomain}, last: sections{rcode: nxdomain}},
		{name: "a failure", life: time.Second, reply: sections{rcode: dns.RcodeRefused}, last: sections{rcode: dns.RcodeServerFailure}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, tc.opts)
				f.upstream.reply = tc.reply.reply
				f.ask("a.example", dns.TypeA)
				time.Sleep(tc.life - time.Millisecond)
				check(t, f.ask("A.EXAMPLE", dns.TypeA), tc.last)
				f.wantAsked(1)
				time.Sleep(time.Millisecond)
				f.ask("a.example", dns.TypeA)
				f.wantAsked(2)
			})
		})
	}
}

func TestZeroTTLIsNotStored(t *testing.T) {
	for _, ttl := range []string{"0", "2147483648"} {
		f := newFixture(t, resolver.Options{MinTTL: time.Minute})
		f.upstream.reply = answering("@ " + ttl + " A 192.0.2.1")
		f.ask("a.example", dns.TypeA)
		check(t, f.ask("a.example", dns.TypeA), sections{answer: []string{"@ 0 A 192.0.2.1"}})
		f.wantAsked(2)
	}
}

func TestStreamClientNeverGetsTC(t *testing.T) {
	query := dnstest.PackQuery("a.example", dns.TypeNULL)
	for cause, edit := range map[string]func(*dns.Msg){
		"truncated": func(m *dns.Msg) { m.Truncated = true },
		"does not fit": func(m *dns.Msg) { // once the client's OPT is added
			header := dns.RR_Header{Name: "a.example.", Rrtype: dns.TypeNULL, Class: dns.ClassINET, Ttl: 60}
			m.Answer, m.Extra = []dns.RR{&dns.NULL{Hdr: header, Data: string(make([]byte, dns.MaxMsgSize-len(query)-1))}}, nil
		},
	} {
		f := newFixture(t, resolver.Options{})
		f.upstream.reply = func(q *dns.Msg) *dns.Msg {
			m := dnstest.NewReply(q)
			edit(m)
			return m
		}
		got := dnstest.Parse(t, f.exchange(t.Context(), resolver.Request{Message: query, Stream: true}))
		if got.Truncated || got.Rcode != dns.RcodeServerFailure || !strings.Contains(extendedError(t, got).ExtraText, cause) {
			t.Errorf("%s: got %v", cause, got)
		}
	}
}

func TestScrubbingKeepsOnlyTheChain(t *testing.T) {
	const (
		cname = "a.old.example. 60 CNAME a.new.example."
		dname = "old.example. 60 DNAME new.example."
		addr  = "a.new.example. 60 A 192.0.2.1"
		mx    = "a.new.example. 60 MX 10 mail.new.example."
		bank  = "bank.example. 60 A 192.0.2.66"
		nsec  = "example. 60 NSEC z.example. A"
		ns    = "example. 60 NS ns.example."
	)
	signed := sections{
		answer:    []string{cname, rrsig("a.old.example.", "CNAME"), addr, rrsig("a.new.example.", "A"), rrsig("bank.example.", "A")},
		authority: []string{ns, rrsig("example.", "NS"), nsec, rrsig("example.", "NSEC")},
	}
	denial := sections{rcode: dns.RcodeNameError, authority: append(soa(60, 60), rrsig("example.", "SOA"), nsec, rrsig("example.", "NSEC"))}
	answers := func(records ...string) sections { return sections{answer: records} }
	for _, tc := range []struct {
		name        string
		qtype       uint16
		do          bool
		reply, want sections
	}{
		{"strays", dns.TypeA, false, answers(bank, cname, mx, addr, `a.new.example. 60 CH A \# 4 c0000209`), answers(cname, addr)},
		{"out of order", dns.TypeA, false, answers(addr, cname, dname), answers(dname, cname, addr)},
		{"DNAME alone", dns.TypeA, false, answers(dname, addr), answers(dname, addr)},
		{"names in moved data", dns.TypeMX, false, answers("mail.new.example. 60 A 192.0.2.2", mx, cname), answers(cname, mx)},
		{"CNAME asked", dns.TypeCNAME, false, answers(cname, addr), answers(cname)},
		{"ANY", dns.TypeANY, false, answers("@ 60 TXT x", bank, "@ 60 A 192.0.2.1"), answers("@ 60 TXT x", "@ 60 A 192.0.2.1")},
		{"loop", dns.TypeA, false, answers(cname, "a.new.example. 60 CNAME a.old.example."), sections{rcode: dns.RcodeServerFailure}},
		{"signed", dns.TypeA, true, signed, sections{answer: signed.answer[:4], authority: signed.authority[2:]}},
		{"signed, without DO", dns.TypeA, false, signed, answers(cname, addr)},
		{"denial", dns.TypeA, true, denial, denial},
		{"denial, without DO", dns.TypeA, false, denial, sections{rcode: dns.RcodeNameError, authority: soa(60, 60)}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := newFixture(t, resolver.Options{})
			f.upstream.reply = tc.reply.reply
			check(t, f.send(dnstest.NewQuery("a.old.example", tc.qtype).SetEdns0(1232, tc.do)), tc.want)
			f.ask("a.new.example", tc.qtype)
			f.wantAsked(2) // nothing was stored under another name
		})
	}
}

func TestRecordsThatTheCodecRejectsAreRelayed(t *testing.T) {
	for qtype, data := range map[uint16]string{65280: "\xc0\x0c\xff", dns.TypeHTTPS: "\x00\x01\x00\x00\x05\xff", dns.TypeNAPTR: "\x01\x02\x03", dns.TypeSRV: "\x01\x02"} {
		for _, compress := range []bool{true, false} {
			f := newFixture(t, resolver.Options{})
			f.upstream.reply = func(q *dns.Msg) *dns.Msg {
				m := dnstest.NewReply(q)
				header := dns.RR_Header{Name: "a.example.", Rrtype: qtype, Class: dns.ClassINET, Ttl: 60}
				m.Compress, m.Answer = compress, []dns.RR{&dns.RFC3597{Hdr: header, Rdata: fmt.Sprintf("%x", data)}}
				return m
			}
			reply := f.exchange(t.Context(), resolver.Request{Message: dnstest.Pack(dnstest.NewQuery("a.example", qtype))})
			if !bytes.HasSuffix(reply, append([]byte{0, byte(len(data))}, data...)) {
				t.Errorf("type %d: got %x", qtype, reply)
			}
		}
	}
}

func TestRepliesAreCompressedAndFitTheirTransport(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	f.upstream.reply = func(q *dns.Msg) *dns.Msg {
		m := dnstest.NewReply(q)
		for i := range 100 {
			m.Answer = append(m.Answer, dnstest.RR(fmt.Sprintf("A.Example. 60 A 192.0.2.%d", i)))
		}
		m.Compress = false
		return m
	}
	if !f.ask("a.example", dns.TypeA).Truncated {
		t.Error("1600 bytes fit a datagram")
	}
	query := dnstest.Pack(dnstest.NewQuery("a.eXample", dns.TypeA))
	reply := f.exchange(t.Context(), resolver.Request{Message: query, Stream: true})
	if len(reply) != len(query)+100*16 || !bytes.HasPrefix(reply[len(query):], []byte{0xc0, 12}) {
		t.Errorf("%d bytes: %.60x", len(reply), reply)
	}
	f.wantAsked(1)
}

func TestOptionsDoNotCrossTheRelay(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	f.upstream.reply = func(q *dns.Msg) *dns.Msg {
		m := dnstest.EchoReply(q)
		m.AuthenticatedData = true
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Nsid: "aa"}, &dns.EDNS0_EDE{InfoCode: 17, ExtraText: "filtered"}}
		return m
	}
	query := dnstest.NewQuery("a.example", dns.TypeA).SetEdns0(4096, false)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Cookie: "0102030405060708"}}
	if reply := f.send(query); extendedError(t, reply).ExtraText != "filtered" || reply.AuthenticatedData {
		t.Errorf("got\n%v", reply)
	}
	if sent := f.upstream.queries[0]; len(sent.IsEdns0().Option) > 0 || !sent.AuthenticatedData {
		t.Errorf("sent\n%v", sent)
	}
	query.AuthenticatedData = true
	if reply := f.send(query); !reply.AuthenticatedData {
		t.Errorf("a hit with AD got\n%v", reply)
	}
	f.wantAsked(1)
}

func TestReplyToAnotherQuestionIsAFailure(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	f.upstream.reply = func(*dns.Msg) *dns.Msg { return dnstest.EchoReply(dnstest.NewQuery("b.example", dns.TypeA)) }
	check(t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
}

func TestReferralIsAFailure(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	f.upstream.reply = func(q *dns.Msg) *dns.Msg {
		m := sections{authority: []string{"example. 60 NS ns.example."}}.reply(q)
		m.RecursionAvailable = false
		return m
	}
	check(t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
}

func TestEmptyReplyIsAnAnswerOnlyFromAServerThatKnows(t *testing.T) {
	for _, c := range []struct {
		recursive, authoritative bool
		authority                []string
		want                     int
	}{
		{want: dns.RcodeServerFailure}, {recursive: true}, {authoritative: true}, {authority: soa(9, 9)},
	} {
		f := newFixture(t, resolver.Options{})
		f.upstream.reply = func(q *dns.Msg) *dns.Msg {
			m := sections{authority: c.authority}.reply(q)
			m.RecursionAvailable, m.Authoritative = c.recursive, c.authoritative
			return m
		}
		if got := f.ask("a.example", dns.TypeA).Rcode; got != c.want {
			t.Errorf("%+v: rcode %d", c, got)
		}
	}
}

// A fixedReply is an upstream that always gives the same bytes.
type fixedReply []byte

func (r fixedReply) Exchange(context.Context, []byte) ([]byte, error) { return slices.Clone(r), nil }
func (r fixedReply) Close() error                                     { return nil }

func FuzzUpstreamReply(f *testing.F) {
	query := dnstest.NewQuery("a.old.example", dns.TypeMX).SetEdns0(1232, true)
	f.Add(dnstest.Pack(sections{
		answer:    []string{"old.example. 9 DNAME new.example.", "@ 9 CNAME a.new.example.", "a.new.example. 9 MX 1 example."},
		authority: append(soa(9, 9), rrsig("example.", "SOA")),
	}.reply(query)))
	f.Add(dnstest.Pack(answering("@ 9 CNAME b.example.")(query)))
	tables := table(f, "alias.test CNAME a.old.example", "b.example MX 1 mail.test")
	f.Fuzz(func(t *testing.T, upstreamReply []byte) {
		r := newFixture(t, resolver.Options{Upstream: fixedReply(upstreamReply), Hosts: tables})
		for _, name := range []string{"a.old.example", "alias.test"} {
			req := resolver.Request{Message: dnstest.Pack(dnstest.NewQuery(name, dns.TypeMX).SetEdns0(1232, true)), Stream: true}
			reply := r.exchange(context.Background(), req)
			var response wire.Response
			if err := response.Parse(reply); err != nil || !response.Answers(req.Message) {
				t.Fatalf("%x: %v", reply, err)
			}
			for _, rec := range response.Records() {
				if _, ok := response.AppendOwner(nil, rec); !ok || rec.TTL > 86400 {
					t.Fatalf("%+v in %x", rec, reply)
				}
			}
		}
	})
}
