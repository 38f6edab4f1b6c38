package resolver_test

import (
	"context"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A step is a Transport that answers with a private address, after calling before.
type step struct {
	before func(ctx context.Context, name string)
}

func (s step) Close() error { return nil }
func (s step) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	m := dnstest.Unpack(query)
	s.before(ctx, m.Question[0].Name)
	return dnstest.Pack(dnstest.NewReply(m, "@ 60 A 192.168.1.10")), nil
}

func domains(t *testing.T, texts ...string) (all []wire.Name) {
	t.Helper()
	for _, text := range texts {
		name, err := wire.ParseName(text)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, name)
	}
	return all
}

func TestPrivateDomainsComeAfterRoutesAndBeforeSearchDomains(t *testing.T) {
	var got string
	named := func(who string) step { return step{func(context.Context, string) { got = who }} }
	f := newFixture(t, resolver.Options{
		Upstream: named("default"), PrivateUpstream: named("private"),
		Routes:         []resolver.Route{{Domains: domains(t, "routed.example"), Upstream: named("route")}},
		PrivateDomains: domains(t, "corp.example", "vpn.routed.example", "localhost"),
		Network:        resolver.Network{SearchDomains: domains(t, "example", "git.corp.example", "onion")},
	})
	for name, want := range map[string]string{
		"corp.example": "private", "a.git.corp.example": "private", "notcorp.example": "default",
		"a.vpn.routed.example": "route", "a.localhost": "", "a.onion": "",
	} {
		for _, qtype := range []uint16{dns.TypeA, dns.TypeDS} {
			got = ""
			if f.ask(name, qtype); got != want {
				t.Errorf("%s went to %q, want %q", name, got, want)
			}
		}
	}
}

func TestMoveEndsOnlyTheAnswersOfTheOldNetwork(t *testing.T) {
	asked := map[string]int{}
	counting := step{func(ctx context.Context, name string) {
		asked[name]++
		transport.ContextTrace(ctx).Provisional = name == "portal.example."
	}}
	opts := resolver.Options{
		Upstream: counting, PrivateUpstream: counting, Cache: cache.New(cache.Options{MaxBytes: 1 << 20}),
		Network: resolver.Network{SearchDomains: domains(t, "office.example")},
	}
	f := newFixture(t, opts)
	want := map[string]int{"www.example.": 1, "nas.lan.": 2, "wiki.office.example.": 2, "portal.example.": 2}
	for _, opts.Network.ID = range []string{"home", "home", "office"} {
		f.Update(opts)
		for name := range want {
			f.ask(name, dns.TypeA)
		}
	}
	for name, times := range want {
		if asked[name] != times {
			t.Errorf("%s was asked %d times, want %d", name, asked[name], times)
		}
	}
}

func TestTraceSparesAnAnswerRebindProtection(t *testing.T) {
	f := newFixture(t, resolver.Options{RebindProtection: true, Upstream: step{func(ctx context.Context, name string) {
		transport.ContextTrace(ctx).AllowPrivate = name == "portal.example."
	}}})
	if spared, other := f.ask("portal.example", dns.TypeA), f.ask("www.example", dns.TypeA); len(spared.Answer) != 1 || len(other.Answer) != 0 {
		t.Errorf("got\n%v\nand\n%v", spared, other)
	}
}

func TestQueryThatARouterPassesBackIsMarkedAndWaitsForNoOne(t *testing.T) {
	router := netip.MustParseAddr("192.168.1.1")
	var f *fixture
	marked := 0
	f = newFixture(t, resolver.Options{
		Network: resolver.Network{Servers: []netip.Addr{router}},
		PrivateUpstream: step{func(ctx context.Context, name string) {
			if loop.SentBy(ctx, router) {
				marked++
			} else {
				f.askAs(router.String(), name)
			}
		}},
	})
	if reply := f.ask("nas.lan", dns.TypeA); len(reply.Answer) != 1 || marked != 1 {
		t.Errorf("%d marked queries, and\n%v", marked, reply)
	}
}

func TestDSOfAPrivateNameStaysOnTheNetwork(t *testing.T) {
	var got string
	named := func(who string) step { return step{func(context.Context, string) { got = who }} }
	f := newFixture(t, resolver.Options{Upstream: named("default"), PrivateUpstream: named("private"), Network: resolver.Network{ID: "home"}})
	for name, want := range map[string]string{
		"printer.lan": "private", "nas.home.arpa": "private", "1.168.192.in-addr.arpa": "private",
		"lan": "default", "home.arpa": "default", "168.192.in-addr.arpa": "default", "com": "default", ".": "default",
	} {
		got = ""
		if f.ask(name, dns.TypeDS); got != want {
			t.Errorf("%s went to %q, want %q", name, got, want)
		}
	}
}
