package dns64

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	wellKnown = "64:ff9b::/96"
	ula       = "fd00:64::/96"
	soa       = "test. 300 SOA ns.test. h.test. 1 1 1 1 60"
	signature = "@ 300 RRSIG A 13 2 300 20300101000000 20200101000000 1 test. AAAA"
)

type upstreamFunc func(ctx context.Context, query []byte) ([]byte, error)

func (f upstreamFunc) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return f(ctx, query)
}
func (upstreamFunc) Close() error { return nil }

// A served is an upstream's reply to one type. It always has AD.
type served struct {
	code    int
	reason  uint16
	records []string
	trace   transport.Trace
}

func with(records ...string) served { return served{records: records} }

type zone map[uint16]served

// serve fails the test if it is asked for a type that z lacks.
func (z zone) serve(t *testing.T) upstreamFunc {
	return func(ctx context.Context, query []byte) ([]byte, error) {
		q := dnstest.Unpack(query)
		s, ok := z[q.Question[0].Qtype]
		if !ok {
			t.Fatalf("the upstream was asked %v", q.Question)
		}
		m := dnstest.NewReply(q, slices.DeleteFunc(slices.Clone(s.records), func(rr string) bool { return rr == soa })...)
		m.Rcode, m.AuthenticatedData = s.code, true
		if slices.Contains(s.records, soa) {
			m.Ns = []dns.RR{dnstest.RR(soa)}
		}
		if s.reason != 0 {
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: s.reason}}
		}
		if trace := transport.ContextTrace(ctx); trace != nil {
			*trace = s.trace
		}
		return dnstest.Pack(m), nil
	}
}

// ask returns the reply on one line.
func ask(ctx context.Context, t *testing.T, to transport.Transport, name string, qtype uint16, cd bool) string {
	t.Helper()
	q := dnstest.NewQuery(name, qtype).SetEdns0(wire.UDPSize, true)
	q.CheckingDisabled = cd
	reply, err := to.Exchange(ctx, dnstest.Pack(q))
	if err != nil {
		t.Fatal(err)
	}
	m := dnstest.Parse(t, reply)
	if m.Id != q.Id || m.Question[0] != q.Question[0] {
		t.Errorf("the reply is for another query:\n%v", m)
	}
	parts := []string{dns.RcodeToString[m.Rcode]}
	if m.AuthenticatedData {
		parts[0] += " AD"
	}
	for _, rr := range m.Answer {
		parts = append(parts, strings.Join(strings.Fields(strings.Replace(strings.Replace(rr.String(), "\tIN\t", " ", 1), strings.ToLower(name), "@", 1)), " "))
	}
	if len(m.Ns) > 0 {
		parts = append(parts, "SOA")
	}
	return strings.Join(parts, ", ")
}

func TestAAAA(t *testing.T) {
	const a, aaaa = dns.TypeA, dns.TypeAAAA
	none, public := with(soa), with("@ 3600 A 192.0.2.1", signature)
	for name, c := range map[string]struct {
		prefix      string
		protect, cd bool
		zone        zone
		want        string
		spared      bool
	}{
		"bounded by the SOA": {zone: zone{aaaa: none, a: public}, want: "NOERROR, @ 60 AAAA 64:ff9b::c000:201"},
		"without an SOA":     {zone: zone{aaaa: with(), a: public}, want: "NOERROR, @ 600 AAAA 64:ff9b::c000:201"},
		"through aliases": {
			zone: zone{aaaa: with("@ 90 CNAME b.test.", soa), a: with("@ 90 CNAME b.test.", "b.test. 5 A 192.0.2.1")},
			want: "NOERROR, @ 90 CNAME b.test., b.test. 5 AAAA 64:ff9b::c000:201",
		},
		"native":          {zone: zone{aaaa: with("a.test. 9 AAAA 2001:db8::1")}, want: "NOERROR AD, @ 9 AAAA 2001:db8::1"},
		"mapped":          {zone: zone{aaaa: with("@ 9 AAAA ::ffff:192.0.2.9"), a: public}, want: "NOERROR, @ 600 AAAA 64:ff9b::c000:201"},
		"mapped, no A":    {zone: zone{aaaa: with("@ 9 AAAA ::ffff:192.0.2.9"), a: none}, want: "NOERROR"},
		"partly mapped":   {zone: zone{aaaa: with("@ 9 AAAA ::ffff:192.0.2.9", "@ 9 AAAA 2001:db8::1")}, want: "NOERROR, @ 9 AAAA 2001:db8::1"},
		"no address":      {zone: zone{aaaa: none, a: none}, want: "NOERROR AD, SOA"},
		"NXDOMAIN":        {zone: zone{aaaa: {code: dns.RcodeNameError}}, want: "NXDOMAIN AD"},
		"SERVFAIL":        {zone: zone{aaaa: {code: dns.RcodeServerFailure}, a: public}, want: "NOERROR, @ 600 AAAA 64:ff9b::c000:201"},
		"SERVFAIL, no A":  {zone: zone{aaaa: {code: dns.RcodeServerFailure}, a: none}, want: "SERVFAIL AD"},
		"A fails":         {zone: zone{aaaa: none, a: {code: dns.RcodeServerFailure}}, want: "SERVFAIL"},
		"bogus":           {zone: zone{aaaa: {code: dns.RcodeServerFailure, reason: 6}}, want: "SERVFAIL AD"},
		"blocked":         {zone: zone{aaaa: {reason: 15}}, want: "NOERROR AD"},
		"block page":      {zone: zone{aaaa: none, a: {reason: 17, records: public.records}}, want: "NOERROR AD, SOA"},
		"null address":    {prefix: ula, zone: zone{aaaa: none, a: with("@ 9 A 0.0.0.0", "@ 9 A 127.0.0.1")}, want: "NOERROR AD, SOA"},
		"validator":       {cd: true, zone: zone{aaaa: none}, want: "NOERROR AD, SOA"},
		"private":         {zone: zone{aaaa: none, a: with("@ 9 A 10.0.0.1")}, want: "NOERROR AD, SOA"},
		"private, in ULA": {prefix: ula, zone: zone{aaaa: none, a: with("@ 9 A 10.0.0.1")}, want: "NOERROR, @ 9 AAAA fd00:64::a00:1"},
		"rebinding by A": {
			prefix: ula, protect: true, zone: zone{aaaa: none, a: with("@ 9 A 10.0.0.1", "@ 9 A 192.0.2.1")},
			want: "NOERROR, @ 9 AAAA fd00:64::c000:201", spared: true,
		},
		"rebinding by AAAA": {
			prefix: ula, protect: true, zone: zone{aaaa: with("@ 9 AAAA fd00:64::a00:1", "@ 9 AAAA fd00:64::c000:201")},
			want: "NOERROR, @ 9 AAAA fd00:64::c000:201", spared: true,
		},
		"a private AAAA is not spared": {
			prefix: ula, protect: true, zone: zone{aaaa: with("a.test. 9 AAAA fd00::1", "a.test. 9 AAAA fd00:64::c000:201")},
			want: "NOERROR AD, @ 9 AAAA fd00::1, @ 9 AAAA fd00:64::c000:201",
		},
	} {
		t.Run(name, func(t *testing.T) {
			var trace transport.Trace
			s := New(c.zone.serve(t), netip.MustParsePrefix(cmp.Or(c.prefix, wellKnown)), c.protect)
			if got := ask(transport.WithTrace(t.Context(), &trace), t, s, "a.test.", aaaa, c.cd); got != c.want || trace.AllowPrivate != c.spared {
				t.Errorf("got  %s (%+v)\nwant %s", got, trace, c.want)
			}
		})
	}
}

func TestEitherReplyMakesItProvisional(t *testing.T) {
	for _, first := range []bool{true, false} {
		var trace transport.Trace
		s := New(zone{
			dns.TypeAAAA: {trace: transport.Trace{Upstream: "one", Provisional: first}},
			dns.TypeA:    {trace: transport.Trace{Upstream: "two", Provisional: !first}, records: []string{"@ 9 A 192.0.2.1"}},
		}.serve(t), netip.MustParsePrefix(wellKnown), false)
		ask(transport.WithTrace(t.Context(), &trace), t, s, "A.tesT.", dns.TypeAAAA, false)
		if trace != (transport.Trace{Upstream: "two", Provisional: true}) {
			t.Errorf("trace %+v", trace)
		}
	}
}

func TestPTR(t *testing.T) {
	const named = "1.2.0.192.in-addr.arpa. 30 PTR host.test."
	for _, c := range []struct {
		ip   string
		zone zone
		want string
	}{
		{"fd00:64::192.0.2.1", zone{dns.TypePTR: with("@ 30 PTR host.test.")}, "NOERROR, @ 30 CNAME 1.2.0.192.in-addr.arpa., " + named},
		{"fd00:64::192.0.2.1", zone{dns.TypePTR: {code: dns.RcodeNameError, records: []string{soa}}}, "NXDOMAIN, SOA"},
		{"fd00:65::192.0.2.1", zone{dns.TypePTR: with("@ 30 PTR host.test.")}, "NOERROR AD, @ 30 PTR host.test."},
		{"fd00:64::10.0.0.1", nil, "NXDOMAIN"},
		{"fd00:64::192.0.0.171", nil, "NOERROR, @ 600 PTR ipv4only.arpa."},
	} {
		name, _ := dns.ReverseAddr(c.ip)
		if got := ask(t.Context(), t, New(c.zone.serve(t), netip.MustParsePrefix(ula), true), name, dns.TypePTR, false); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", c.ip, got, c.want)
		}
	}
}

func TestOtherQueriesAllocateNothing(t *testing.T) {
	reverse, _ := dns.ReverseAddr("2001:db8::1")
	for name, qtype := range map[string]uint16{"a.test.": dns.TypeA, "native.test.": dns.TypeAAAA, reverse: dns.TypePTR} {
		query := dnstest.PackQuery(name, qtype)
		reply := dnstest.Pack(dnstest.EchoReply(dnstest.Unpack(query)))
		s := New(upstreamFunc(func(context.Context, []byte) ([]byte, error) { return reply, nil }), netip.MustParsePrefix(wellKnown), true)
		// The race detector makes a pool drop items at random, so the best run counts.
		least := 1.0
		for range 100 {
			least = min(least, testing.AllocsPerRun(1, func() { _, _ = s.Exchange(t.Context(), query) }))
		}
		if least > 0 {
			t.Errorf("a query for %s allocates", name)
		}
	}
}

func FuzzExchange(f *testing.F) {
	reverse, _ := dns.ReverseAddr("fd00:64::192.0.2.1")
	for name, qtype := range map[string]uint16{"a.test.": dns.TypeAAAA, "ipv4only.arpa.": dns.TypeAAAA, reverse: dns.TypePTR} {
		q := dnstest.NewQuery(name, qtype)
		f.Add(dnstest.Pack(q), dnstest.Pack(dnstest.NewReply(q, "@ 9 AAAA ::ffff:192.0.2.9")),
			dnstest.Pack(dnstest.NewReply(q, "@ 9 CNAME b.test.", "b.test. 9 A 192.0.2.1", "b.test. 9 PTR c.test.")))
	}
	f.Fuzz(func(t *testing.T, query, first, second []byte) {
		replies := [][]byte{first, second}
		next := upstreamFunc(func(context.Context, []byte) (reply []byte, _ error) {
			if len(replies) == 0 {
				return nil, errors.New("no reply")
			}
			reply, replies = replies[0], replies[1:]
			return reply, nil
		})
		reply, err := New(next, netip.MustParsePrefix(ula), true).Exchange(t.Context(), query)
		var r wire.Response
		if err == nil && !slices.Equal(reply, first) && (r.Parse(reply) != nil || !r.Answers(query) || r.Authentic()) {
			t.Errorf("made up the reply %x", reply)
		}
		replies = [][]byte{first}
		if prefix, err := Discover(t.Context(), next); prefix.IsValid() && (err != nil || prefix != prefix.Masked()) {
			t.Errorf("discovered %s with error %v", prefix, err)
		}
	})
}
