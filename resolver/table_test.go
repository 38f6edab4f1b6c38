package resolver_test

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// wantEmpty checks for a reply without answers, and returns its SOA's TTL.
func wantEmpty(t *testing.T, got *dns.Msg, rcode int) uint32 {
	t.Helper()
	if got.Rcode != rcode || len(got.Answer) > 0 || len(got.Ns) != 1 {
		t.Fatalf("want an empty %s, got\n%v", dns.RcodeToString[rcode], got)
	}
	return got.Ns[0].Header().Ttl
}

func TestATablesRecordsAreServed(t *testing.T) {
	f := newFixture(t, resolver.Options{LocalTTL: 10 * time.Second, Hosts: table(t,
		"a.test TXT one", "a.test 70 TXT two", "a.test SRV 1 2 3 b.test", "b.test 5 A 192.0.2.1", "::2 b.test",
	)})
	check(t, f.ask("a.test", dns.TypeTXT), records("a.test. 70 TXT one", "a.test. 70 TXT two"))
	check(t, f.ask("a.test", dns.TypeSRV), records("a.test. 10 SRV 1 2 3 b.test."))
	check(t, f.ask("b.test", dns.TypeANY), records("b.test. 5 A 192.0.2.1", "b.test. 10 AAAA ::2"))
	wantEmpty(t, f.ask("a.test", dns.TypeA), dns.RcodeSuccess)
	f.wantAsked(0)
}

func TestNXDOMAINIsOnlyForANameWithoutAnyType(t *testing.T) {
	f := newFixture(t, resolver.Options{Hosts: withBlocks(t, table(t, "192.168.1.5 nas.test"),
		"||one.test^$dnstype=AAAA", "||all.test^", "||all.test^$dnstype=AAAA,important", "||most.test^", "@@||most.test^$dnstype=A",
	)})
	wantEmpty(t, f.ask("one.test", dns.TypeAAAA), dns.RcodeSuccess)
	wantEmpty(t, f.ask("most.test", dns.TypeAAAA), dns.RcodeSuccess)
	wantEmpty(t, f.ask("all.test", dns.TypeAAAA), dns.RcodeNameError)
	for _, tld := range []string{"com", "za", "ck", "xn--p1ai"} {
		wantEmpty(t, f.ask(tld, dns.TypeA), dns.RcodeSuccess)
	}
	for _, label := range []string{"printer", "lan", "onion"} {
		wantEmpty(t, f.ask(label, dns.TypeA), dns.RcodeNameError)
	}
	wantEmpty(t, f.ask("5.1.168.192.in-addr.arpa", dns.TypeTXT), dns.RcodeSuccess)
	f.wantAsked(0)
}

func TestABlockedTypeIsEmptyForRelayedNamesAlone(t *testing.T) {
	f := newFixture(t, resolver.Options{
		BlockTypes: []wire.Type{wire.TypeAAAA}, BlockMode: resolver.BlockNull, Hosts: table(t, "::2 nas.test", "www.test CNAME far.test"),
	})
	wantEmpty(t, f.ask("far.test", dns.TypeAAAA), dns.RcodeSuccess)
	check(t, f.ask("nas.test", dns.TypeAAAA), records("nas.test. 0 AAAA ::2"))
	if got := f.ask("www.test", dns.TypeAAAA); len(got.Answer) != 1 || len(got.Ns) != 1 {
		t.Errorf("want the CNAME and an SOA, got\n%v", got)
	}
	f.wantAsked(0)
	f.ask("far.test", dns.TypeA)
	f.wantAsked(1)
}

func TestAWildcardLeavesOtherTypesAndLongerDomainsToTheRoute(t *testing.T) {
	routed := &upstream{reply: answering("a.vpn.home.test. 60 A 10.0.0.9")}
	f := newFixture(t, resolver.Options{
		LocalTTL: 10 * time.Second,
		Hosts:    withBlocks(t, table(t, "192.168.1.5 *.home.test own.vpn.home.test"), "||ads.vpn.home.test^"),
		Routes:   []resolver.Route{{Domains: []wire.Name{wire.Name("\x03vpn\x04home\x04test\x00")}, Upstream: routed}},
	})
	f.upstream.reply = zone(map[string]sections{"_acme-challenge.home.test": records("_acme-challenge.home.test. 60 TXT token")})
	wantEmpty(t, f.ask("a.home.test", dns.TypeHTTPS), dns.RcodeSuccess)
	f.wantAsked(0)
	check(t, f.ask("_acme-challenge.home.test", dns.TypeTXT), records("_acme-challenge.home.test. 60 TXT token"))
	wantEmpty(t, f.ask("a.home.test", dns.TypeTXT), dns.RcodeSuccess) // the upstream says NXDOMAIN
	for name, rcode := range map[string]int{"_acme-challenge.a.home.test": dns.RcodeSuccess, "_acme-challenge.other.test": dns.RcodeNameError} {
		if ttl := wantEmpty(t, f.ask(name, dns.TypeTXT), rcode); ttl != 5 {
			t.Errorf("%s: the TTL is %d, want 5", name, ttl)
		}
	}
	check(t, f.ask("a.vpn.home.test", dns.TypeA), records("a.vpn.home.test. 60 A 10.0.0.9"))
	check(t, f.ask("own.vpn.home.test", dns.TypeA), records("own.vpn.home.test. 10 A 192.168.1.5"))
	wantEmpty(t, f.ask("ads.vpn.home.test", dns.TypeA), dns.RcodeNameError)
}

func TestOtherMachinesGetNoLoopbackAddressBesideAnother(t *testing.T) {
	f := newFixture(t, resolver.Options{Hosts: table(t, "127.0.1.1 pi.lan dev.test", "192.168.1.2 pi.lan")})
	check(t, f.askAs("192.168.1.20", "pi.lan"), records("pi.lan. 0 A 192.168.1.2"))
	check(t, f.askAs("192.168.1.20", "dev.test"), records("dev.test. 0 A 127.0.1.1"))
	check(t, f.askAs("127.0.0.1", "pi.lan"), records("pi.lan. 0 A 127.0.1.1", "pi.lan. 0 A 192.168.1.2"))
}

func TestCachedAddressesRotate(t *testing.T) {
	f := newFixture(t, resolver.Options{})
	f.upstream.reply = answering("a.test. 60 CNAME b.test.", "b.test. 60 A 192.0.2.1", "b.test. 60 A 192.0.2.2", "b.test. 60 A 192.0.2.3")
	orders := map[string]bool{}
	for range 200 { // an order is missed once in 10^35 runs
		var order []byte
		for _, rr := range f.ask("a.test", dns.TypeA).Answer[1:] {
			order = append(order, '0'+rr.(*dns.A).A.To4()[3])
		}
		orders[string(order)] = true
	}
	if len(orders) != 3 || !orders["123"] || !orders["231"] || !orders["312"] {
		t.Errorf("got the orders %v", orders)
	}
}
