package resolver_test

import (
	"errors"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func route(t testing.TB, to *upstream, domains ...string) resolver.Route {
	t.Helper()
	r := resolver.Route{Upstream: to, UpstreamID: domains[0]}
	for _, domain := range domains {
		name, err := wire.ParseName(domain)
		if err != nil {
			t.Fatal(err)
		}
		r.Domains = append(r.Domains, name)
	}
	return r
}

func TestLongestRouteAloneIsAsked(t *testing.T) {
	standard, corp, lab, router := new(upstream), new(upstream), &upstream{err: errors.New("down")}, new(upstream)
	f := newFixture(t, resolver.Options{Upstream: standard, Routes: []resolver.Route{
		route(t, corp, "corp.example"),
		route(t, lab, "lab.corp.example"),
		route(t, router, "home.arpa", "10.in-addr.arpa", "onion", "nas"),
	}})
	for name, want := range map[string]*upstream{
		"corp.example": corp, "WWW.Corp.example": corp, "a.lab.corp.example": lab, "notcorp.example": standard,
		"nas.home.arpa": router, reverse("10.1.2.3"): router, "x.onion": router, "nas": router,
	} {
		all := func() int { return standard.asked() + corp.asked() + lab.asked() + router.asked() }
		allBefore, before := all(), want.asked()
		if f.ask(name, dns.TypeA); want.asked() != before+1 || all() != allBefore+1 {
			t.Errorf("%s did not go to its upstream alone", name)
		}
	}
}

func TestAnswersFetchedUnderOtherSettingsAreNotServed(t *testing.T) {
	for name, tc := range map[string]struct {
		opts   resolver.Options
		served bool
	}{
		"the same":           {resolver.Options{}, true},
		"an unrelated route": {resolver.Options{Routes: []resolver.Route{route(t, new(upstream), "b.example")}}, true},
		"its own route":      {resolver.Options{Routes: []resolver.Route{route(t, new(upstream), "a.example")}}, false},
		"another upstream":   {resolver.Options{UpstreamID: "other"}, false},
		"rebind protection":  {resolver.Options{RebindProtection: true}, false},
		"a lower TTL":        {resolver.Options{MaxTTL: time.Minute}, false},
	} {
		shared := cache.New(cache.Options{MaxBytes: 1 << 20})
		newFixture(t, resolver.Options{Cache: shared}).ask("a.example", dns.TypeA)
		served := false
		tc.opts.Cache, tc.opts.Observe = shared, func(e resolver.Event) { served = e.Outcome == resolver.Cached }
		if newFixture(t, tc.opts).ask("a.example", dns.TypeA); served != tc.served {
			t.Errorf("%s: served %v", name, served)
		}
	}
}

func TestRebindProtectionRemovesPrivateAddresses(t *testing.T) {
	const alias = "@ 60 CNAME b.example."
	for _, tc := range []struct {
		qtype        uint16
		kept, hidden []string
	}{
		{dns.TypeA, []string{"@ 60 A 192.0.2.1"}, []string{
			"@ 60 A 10.0.0.1", "@ 60 A 172.16.0.1", "@ 60 A 192.168.0.1", "@ 60 A 127.0.0.2",
			"@ 60 A 169.254.169.254", "@ 60 A 100.64.0.1", "@ 60 A 0.0.0.0",
		}},
		{dns.TypeA, []string{alias}, []string{"b.example. 60 A 10.0.0.1", rrsig("b.example.", "A")}},
		{dns.TypeAAAA, []string{"@ 60 AAAA 2001:db8::1"}, []string{
			"@ 60 AAAA ::1", "@ 60 AAAA ::", "@ 60 AAAA fd00::1", "@ 60 AAAA fe80::1",
			"@ 60 AAAA ::ffff:10.0.0.1", "@ 60 AAAA 64:ff9b::10.0.0.1",
			"@ 60 AAAA 64:ff9b:1::10.0.0.1", "@ 60 AAAA fec0::1", "@ 60 AAAA ::127.0.0.1",
		}},
		{dns.TypeHTTPS, []string{"@ 60 HTTPS 1 . alpn=h2 ipv4hint=192.0.2.1"}, []string{
			"@ 60 HTTPS 2 . ipv4hint=192.0.2.1,10.0.0.1", "@ 60 HTTPS 3 . ipv6hint=fd00::1",
		}},
		{dns.TypeANY, nil, []string{"@ 60 A 10.0.0.1"}},
	} {
		f := newFixture(t, resolver.Options{RebindProtection: true})
		f.upstream.reply = answering(append(tc.hidden, tc.kept...)...)
		reply := f.send(new(dns.Msg).SetQuestion("a.example.", tc.qtype).SetEdns0(1232, true))
		check(t, reply, sections{answer: tc.kept})
		if code := extendedError(t, reply).InfoCode; code != dns.ExtendedErrorCodeBlocked {
			t.Errorf("Extended Error %d", code)
		}
	}
}

func TestAnswerEmptiedByRebindProtectionIsNegative(t *testing.T) {
	f := newFixture(t, resolver.Options{RebindProtection: true})
	f.upstream.reply = sections{answer: []string{"@ 600 A 10.0.0.1"}, authority: soa(900, 60)}.reply
	check(t, f.ask("a.example", dns.TypeA), sections{authority: soa(60, 60)})
}

func TestRebindProtectionSparesRoutesAndPrivateNames(t *testing.T) {
	router := &upstream{reply: answering("@ 60 A 10.0.0.1")}
	f := newFixture(t, resolver.Options{
		RebindProtection: true, PrivateUpstream: router, Routes: []resolver.Route{route(t, router, "corp.example")},
	})
	for _, name := range []string{"db.corp.example", "nas.lan"} {
		check(t, f.ask(name, dns.TypeA), sections{answer: []string{"@ 60 A 10.0.0.1"}})
	}
}
