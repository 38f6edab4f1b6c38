package resolver_test

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// rules builds a trie of the sources whose texts are given.
type rules struct{ folder, table, block, allow, names string }

func (r rules) build(t testing.TB) *hosts.Trie {
	t.Helper()
	b := new(hosts.Builder)
	for _, source := range []struct {
		name, text string
		add        func(string, io.Reader) (hosts.Report, error)
	}{{"table", r.table, b.AddTable}, {"block", r.block, b.AddBlocklist}, {"allow", r.allow, b.AddAllowlist}, {"names", r.names, b.AddNames}} {
		if source.text == "" {
			continue
		}
		if _, err := source.add(r.folder+source.name, strings.NewReader(source.text)); err != nil {
			t.Fatal(err)
		}
	}
	return b.Build()
}

func (f *fixture) isBlockedFor(addr, name string) bool {
	return f.askAs(addr, name).Rcode == dns.RcodeNameError
}

func household(t testing.TB) resolver.Options {
	match := func(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
	return resolver.Options{
		Hosts: rules{table: "192.0.2.7 nas.example\n0.0.0.0 old.example", block: "ads.example\nnas.example"}.build(t),
		Clients: []resolver.Client{
			{Name: "kids", Match: match("10.0.0.0/24"), Lists: rules{folder: "kids/", block: "games.example", allow: "school.ads.example"}.build(t)},
			{Name: "work", Match: match("10.0.0.9/32"), Unfiltered: true},
			{Name: "guests", Match: match("fd00::/64"), Unfiltered: true},
		},
	}
}

func TestClientsShareTheCacheAndNotTheirFilters(t *testing.T) {
	f := newFixture(t, household(t))
	addrs := []string{"10.0.0.9", "fd00::1", "10.0.1.1", "::ffff:10.0.0.1"} // work, guests, others, kids
	for name, want := range map[string]string{
		"ads.example": "..xx", "old.example": "..xx", "games.example": "...x", "school.ads.example": "..x.", "nas.example": "....",
	} {
		got := ""
		for _, addr := range addrs {
			got += map[bool]string{true: "x", false: "."}[f.isBlockedFor(addr, name)]
		}
		if got != want {
			t.Errorf("%s is blocked for %s, want %s", name, got, want)
		}
	}
	f.wantAsked(4)
}

func TestAliasOfABlockedNameIsBlockedUnlessAllowed(t *testing.T) {
	opts := household(t)
	opts.Hosts = rules{folder: "/etc/lists/", block: "tracker.example\n@@||excepted.example^", allow: "allowed.example"}.build(t)
	f := newFixture(t, opts)
	f.upstream.reply = answering("@ 60 CNAME b.example.", "b.example. 60 CNAME x.TRACKER.example.", "x.tracker.example. 60 CNAME c.example.", "c.example. 60 A 192.0.2.1")
	for range 2 { // a miss, then a hit
		reply := f.ask("a.example", dns.TypeA)
		if why := extendedError(t, reply); len(reply.Answer) > 0 || *why != (dns.EDNS0_EDE{InfoCode: 15, ExtraText: "block"}) {
			t.Errorf("got\n%v", reply)
		}
	}
	if f.isBlockedFor("10.0.0.9", "a.example") {
		t.Error("blocked for an unfiltered client")
	}
	f.wantAsked(1)
	for _, name := range []string{"allowed.example", "excepted.example"} {
		if f.isBlockedFor("10.0.1.1", name) {
			t.Errorf("%s is blocked", name)
		}
	}
}

func TestUpdateAppliesToCachedAndStaleAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		up := &upstream{reply: answering("@ 60 CNAME b.example.", "b.example. 60 A 192.0.2.1")}
		opts := resolver.Options{Upstream: up, Cache: cache.New(cache.Options{MaxBytes: 1 << 20, Stale: time.Hour})}
		f := newFixture(t, opts)
		f.ask("a.example", dns.TypeA)
		opts.Hosts = rules{block: "b.example"}.build(t)
		f.Update(opts)
		if !f.isBlockedFor("10.0.0.1", "a.example") || up.asked() != 1 {
			t.Error("the cached answer got through")
		}
		up.err = errors.New("down")
		if time.Sleep(time.Minute); !f.isBlockedFor("10.0.0.1", "a.example") {
			t.Error("the stale answer got through")
		}
	})
}

func TestFirefoxCanaryNeedsABlocklist(t *testing.T) {
	const canary = "use-application-dns.net"
	for sources, want := range map[rules]bool{
		{block: "ads.example"}: true, {block: canary}: true,
		{table: "0.0.0.0 ads.example"}: false, {block: "ads.example", allow: canary}: false,
	} {
		f := newFixture(t, resolver.Options{Hosts: sources.build(t), BlockMode: resolver.BlockNull})
		if got := f.isBlockedFor("10.0.0.1", canary); got != want {
			t.Errorf("%+v: NXDOMAIN %v", sources, got)
		}
	}
}

func TestOwnLookupIsNeitherRefusedNorBlocked(t *testing.T) {
	opts := household(t)
	opts.Allow = func(netip.Addr) bool { return false }
	reply := newFixture(t, opts).exchange(t.Context(), resolver.Request{Message: dnstest.PackQuery("ads.example", dns.TypeA), Own: true})
	check(t, dnstest.Parse(t, reply), sections{answer: []string{"@ 300 A 192.0.2.1"}})
}

func TestExplainNamesTheRuleOrTheRoute(t *testing.T) {
	opts := household(t)
	china, corp := route(t, new(upstream), "www.cn.example"), route(t, new(upstream), "a.cn.example")
	china.Name, china.Lists, corp.Name = "china", rules{names: "cn.example\nb.a.cn.example"}.build(t), "corp"
	opts.Routes, opts.PrivateUpstream = []resolver.Route{china, corp}, new(upstream)
	f := newFixture(t, opts)
	f.upstream.reply = answering("@ 60 CNAME ads.example.")
	f.ask("cloaked.example", dns.TypeA)

	for _, tc := range []struct{ name, client, want string }{
		{"x.ads.example", "", "blocked by block:1"},
		{"nas.example", "", "local by table:1 over block:2"},
		{"school.ads.example", "10.0.0.1", "relayed for kids by kids/allow:1 over block:1"},
		{"ads.example", "10.0.0.9", "relayed for work over block:1"},
		{"cloaked.example", "", "blocked as ads.example by block:1"},
		{"cloaked.example", "10.0.0.9", "cached for work"},
		{"localhost", "", "local"},
		{"nas.lan", "", "relayed privately"},
		{"x.cn.example", "", "relayed to china for cn.example in names:1"},
		{"x.a.cn.example", "", "relayed to corp for a.cn.example"},
		{"b.a.cn.example", "", "relayed to china for b.a.cn.example in names:2"},
	} {
		name, _ := wire.ParseName(tc.name)
		client, _ := netip.ParseAddr(tc.client)
		if got := summary(f.Explain(wire.Question{Name: name, Type: wire.TypeA}, client)); got != tc.want {
			t.Errorf("%s: %q, want %q", tc.name, got, tc.want)
		}
	}
	f.wantAsked(1)
}

func summary(e resolver.Explanation) string {
	words := []string{e.Outcome.String()}
	say := func(applies bool, text string) {
		if applies {
			words = append(words, text)
		}
	}
	rule := func(word string, m hosts.Match) {
		say(m.Line() > 0, fmt.Sprintf("%s %s:%d", word, m.Source(), m.Line()))
	}
	say(e.Client != "", "for "+e.Client)
	say(e.Alias != nil, "as "+e.Alias.String())
	rule("by", e.Rule)
	for _, m := range e.Overridden {
		rule("over", m)
	}
	say(e.Private, "privately")
	say(e.Domain != nil, "to "+e.Route+" for "+e.Domain.String())
	rule("in", e.RouteRule)
	return strings.Join(words, " ")
}

func TestPauseLetsNamesThroughAndEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := household(t)
		opts.Upstream = new(upstream)
		f := newFixture(t, opts)
		blocked := func() bool {
			return f.isBlockedFor("10.0.0.1", "games.example") || f.isBlockedFor("10.0.1.1", "old.example")
		}
		f.Pause(time.Minute)
		f.Update(opts)
		if time.Sleep(59 * time.Second); blocked() || f.Paused() != time.Second {
			t.Errorf("blocked %v with %v left", blocked(), f.Paused())
		}
		check(t, f.ask("nas.example", dns.TypeA), sections{answer: []string{"@ 0 A 192.0.2.7"}})
		if time.Sleep(time.Second); !blocked() || f.Paused() != 0 {
			t.Error("the pause did not end")
		}
		f.Pause(time.Hour)
		if f.Pause(0); !blocked() {
			t.Error("blocking did not resume")
		}
	})
}
