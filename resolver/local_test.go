package resolver_test

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func localSOA(zone string) []string {
	return []string{zone + " 10 SOA localhost. nobody.invalid. 1 3600 1200 604800 10"}
}

func noSuchName(zone string) sections {
	return sections{rcode: dns.RcodeNameError, authority: localSOA(zone)}
}

func reverse(addr string) string {
	name, _ := dns.ReverseAddr(addr)
	return name
}

func TestLocalAnswersNeverGoUpstream(t *testing.T) {
	f := newFixture(t, resolver.Options{LocalTTL: 10 * time.Second, Hosts: table(t,
		"192.0.2.7 nas.example files.example", "192.0.2.8 nas.example", "192.0.2.7 nas.example", "2001:db8::7 nas.example",
		"0.0.0.0 ads.example nas.example", "192.0.2.9 printer.lan hidden.onion app.localhost",
	)})
	for _, tc := range []struct {
		name  string
		qtype uint16
		want  sections
	}{
		{"NaS.example", dns.TypeA, sections{answer: []string{"@ 10 A 192.0.2.7", "@ 10 A 192.0.2.8"}}},
		{"nas.example", dns.TypeAAAA, sections{answer: []string{"@ 10 AAAA 2001:db8::7"}}},
		{"nas.example", dns.TypeHTTPS, sections{authority: localSOA("nas.example.")}},
		{"files.example", dns.TypeAAAA, sections{authority: localSOA("files.example.")}},
		{reverse("192.0.2.7"), dns.TypePTR, sections{answer: []string{"@ 10 PTR nas.example."}}},
		{reverse("2001:db8::7"), dns.TypePTR, sections{answer: []string{"@ 10 PTR nas.example."}}},
		{"ads.example", dns.TypeA, noSuchName("example.")},
		{"ads.example", dns.TypeMX, noSuchName("example.")},

		{"localhost", dns.TypeA, sections{answer: []string{"@ 10 A 127.0.0.1"}}},
		{"a.b.LOCALHOST", dns.TypeAAAA, sections{answer: []string{"@ 10 AAAA ::1"}}},
		{"localhost", dns.TypeMX, sections{authority: localSOA("localhost.")}},
		{reverse("127.0.0.1"), dns.TypePTR, sections{answer: []string{"@ 10 PTR localhost."}}},
		{reverse("::1"), dns.TypePTR, sections{answer: []string{"@ 10 PTR localhost."}}},
		{"x.onion", dns.TypeDS, noSuchName("onion.")},
		{"invalid", dns.TypeA, noSuchName(".")},
		{"_dns.resolver.arpa", dns.TypeSVCB, sections{authority: localSOA("_dns.resolver.arpa.")}},
		{"local", dns.TypeSOA, noSuchName(".")},

		{"printer.lan", dns.TypeA, sections{answer: []string{"@ 10 A 192.0.2.9"}}},
		{"hidden.onion", dns.TypeA, sections{answer: []string{"@ 10 A 192.0.2.9"}}},
		{"app.localhost", dns.TypeA, sections{answer: []string{"@ 10 A 192.0.2.9"}}},
	} {
		check(t, f.ask(tc.name, tc.qtype), tc.want)
	}
	f.wantAsked(0)

	f.ask("sub.ads.example", dns.TypeA)
	f.wantAsked(1)
}

func TestBlockModes(t *testing.T) {
	for _, tc := range []struct {
		mode  resolver.BlockMode
		qtype uint16
		want  sections
	}{
		{resolver.BlockNXDomain, dns.TypeA, noSuchName("example.")},
		{resolver.BlockNull, dns.TypeA, sections{answer: []string{"@ 10 A 0.0.0.0"}}},
		{resolver.BlockNull, dns.TypeAAAA, sections{answer: []string{"@ 10 AAAA ::"}}},
		{resolver.BlockNull, dns.TypeHTTPS, sections{authority: localSOA("ads.example.")}},
		{resolver.BlockRefused, dns.TypeA, sections{rcode: dns.RcodeRefused}},
	} {
		f := newFixture(t, resolver.Options{BlockMode: tc.mode, LocalTTL: 10 * time.Second, Hosts: table(t, ":: ads.example")})
		reply := f.ask("ads.example", tc.qtype)
		check(t, reply, tc.want)
		if code := extendedError(t, reply).InfoCode; code != dns.ExtendedErrorCodeBlocked {
			t.Errorf("mode %d: Extended Error %d", tc.mode, code)
		}
	}
}

func TestPrivateNamesStayInThePrivateNetwork(t *testing.T) {
	for _, tc := range []struct {
		name    string
		qtype   uint16
		private bool
	}{
		{"printer.local", dns.TypeA, true},
		{"nas.lan", dns.TypeTXT, true},
		{"db.internal", dns.TypeA, true},
		{"home.arpa", dns.TypeSOA, true},
		{"nas", dns.TypeA, true},
		{"nas", dns.TypeAAAA, true},
		{"10.in-addr.arpa", dns.TypeSOA, true},
		{"lb._dns-sd._udp.0.1.168.192.in-addr.arpa", dns.TypePTR, true},
		{reverse("172.31.0.1"), dns.TypePTR, true},
		{reverse("100.127.0.1"), dns.TypePTR, true},
		{reverse("169.254.0.1"), dns.TypePTR, true},
		{reverse("fd12::1"), dns.TypePTR, true},
		{reverse("febf::1"), dns.TypePTR, true},

		{"home.arpa", dns.TypeDS, false},
		{"com", dns.TypeDNSKEY, false},
		{".", dns.TypeA, false},
		{"local.example", dns.TypeA, false},
		{"172.in-addr.arpa", dns.TypeSOA, false},
		{"010.in-addr.arpa", dns.TypeSOA, false},
		{"in-addr.arpa", dns.TypeSOA, false},
		{reverse("172.32.0.1"), dns.TypePTR, false},
		{reverse("100.128.0.1"), dns.TypePTR, false},
		{reverse("fec0::1"), dns.TypePTR, false},
	} {
		router := new(upstream)
		with, without := newFixture(t, resolver.Options{PrivateUpstream: router}), newFixture(t, resolver.Options{})
		with.ask(tc.name, tc.qtype)
		rcode := without.ask(tc.name, tc.qtype).Rcode
		wentOut := with.upstream.asked()+without.upstream.asked() > 0
		if wentOut == tc.private || (router.asked() == 1) != tc.private || (rcode == dns.RcodeNameError) != tc.private {
			t.Errorf("%s %s: went out %v, router asked %d times, code %d without one",
				tc.name, dns.Type(tc.qtype), wentOut, router.asked(), rcode)
		}
	}
}

func TestStrangersAreRefusedWithoutAmplification(t *testing.T) {
	allowed := []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fe80::1")}
	f := newFixture(t, resolver.Options{Allow: func(a netip.Addr) bool { return a == allowed[0] || a == allowed[1] }})
	withEDNS := dnstest.PackQuery("a.example", dns.TypeA)
	for _, query := range [][]byte{withEDNS, dnstest.Pack(dnstest.NewQuery("a.example", dns.TypeA)), withEDNS[:12]} {
		reply := f.exchange(t.Context(), resolver.Request{Message: query, Client: client})
		if got := dnstest.Parse(t, reply); got.Rcode != dns.RcodeRefused || got.Truncated || len(reply) != len(query) {
			t.Errorf("%d bytes got %d:\n%v", len(query), len(reply), got)
		}
	}
	f.wantAsked(0)

	for _, addr := range []string{"::ffff:10.0.0.1", "fe80::1%eth0"} {
		reply := f.exchange(t.Context(), resolver.Request{Message: withEDNS, Client: netip.MustParseAddr(addr)})
		if got := dnstest.Parse(t, reply); got.Rcode != dns.RcodeSuccess {
			t.Errorf("%s got\n%v", addr, got)
		}
	}
}

func TestFlawedQueriesAreNotRelayed(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	check(t, f.ask("example.com", dns.TypeAXFR), sections{rcode: dns.RcodeRefused})
	if reply, miss := f.Resolve(nil, resolver.Request{Message: []byte("short")}); reply != nil || miss != nil {
		t.Errorf("five bytes got %x and %v", reply, miss)
	}
	f.wantAsked(0)
}

func TestHitsAndLocalAnswersAllocateNothing(t *testing.T) {
	f := newFixture(t, resolver.Options{
		Hosts:   table(t, "192.0.2.7 nas.example", "0.0.0.0 ads.example", "alias.example CNAME cached.example", "nas.example TXT hi"),
		Observe: func(resolver.Event) {},
	})
	f.ask("cached.example", dns.TypeA)
	buf := make([]byte, 0, 1232)
	for name, qtype := range map[string]uint16{
		"cached.example": dns.TypeA, "nas.example": dns.TypeA, "ads.example": dns.TypeA, "alias.example": dns.TypeA,
		"NAS.example": dns.TypeTXT, "localhost": dns.TypeAAAA, reverse("192.0.2.7"): dns.TypePTR, "x.10.in-addr.arpa": dns.TypePTR,
	} {
		req := resolver.Request{Message: dnstest.PackQuery(name, qtype), Client: client}
		// The best run counts, as the race detector empties pools at random.
		fewest := math.Inf(1)
		for range 100 {
			fewest = min(fewest, testing.AllocsPerRun(1, func() { f.Resolve(buf, req) }))
		}
		if fewest > 0 {
			t.Errorf("%s: %v allocations", name, fewest)
		}
	}
	f.wantAsked(1)
}

func BenchmarkHit(b *testing.B) {
	f := newFixture(b, resolver.Options{})
	f.ask("www.example.com", dns.TypeA)
	req := resolver.Request{Message: dnstest.PackQuery("www.example.com", dns.TypeA), Client: client}
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		buf := make([]byte, 0, 1232)
		for pb.Next() {
			f.Resolve(buf, req)
		}
	})
}
