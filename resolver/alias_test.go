package resolver_test

import (
	"fmt"
	"slices"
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

const publicSOA = "test. 60 IN SOA ns.test. admin.test. 1 2 3 4 60"

// zone replies by the name asked, with AD and compressed names. Other names do not exist.
func zone(byName map[string]sections) func(*dns.Msg) *dns.Msg {
	return func(query *dns.Msg) *dns.Msg {
		s, ok := byName[strings.TrimSuffix(query.Question[0].Name, ".")]
		if !ok {
			s = sections{rcode: dns.RcodeNameError, authority: []string{publicSOA}}
		}
		m := s.reply(query)
		m.Compress, m.AuthenticatedData = true, true
		return m
	}
}

func records(answer ...string) sections { return sections{answer: answer} }

// withBlocks returns a trie of a table and a blocklist.
func withBlocks(t *testing.T, tables *hosts.Trie, lines ...string) *hosts.Trie {
	t.Helper()
	var b hosts.Builder
	if _, err := b.AddBlocklist("list", strings.NewReader(strings.Join(lines, "\n"))); err != nil {
		t.Fatal(err)
	}
	joined, err := hosts.Join(tables, b.Build())
	if err != nil {
		t.Fatal(err)
	}
	return joined
}

// aliasOptions has a table, a list, and a route for vpn.test to a server that does not recurse.
func aliasOptions(t *testing.T) resolver.Options {
	t.Helper()
	return resolver.Options{
		LocalTTL: 10 * time.Second,
		Cache:    cache.New(cache.Options{MaxBytes: 1 << 20}),
		Hosts: withBlocks(t, table(t,
			"192.168.1.5 nas.test *.home.test", "0.0.0.0 ads.home.test", "files.test CNAME nas.test", "shop.test 99 CNAME www.test",
			"post.test CNAME mail.test", "gone.test CNAME nowhere.test", "spy.test CNAME ads.test", "ok.test CNAME ads.test",
			"a.test CNAME b.test", "b.test CNAME a.test", "back.test CNAME forth.test", "*.video.test CNAME safe.video.test",
			"self.test CNAME keys.test", "trap.test CNAME ads.home.test",
		), "||ads.test^", "@@||ok.test^", "||edge.test^$dnstype=A"),
		Upstream: &upstream{reply: zone(map[string]sections{
			"www.test":        records("www.test. 60 CNAME edge.test.", "edge.test. 60 A 192.0.2.1"),
			"mail.test":       records("mail.test. 60 MX 1 a.mail.test.", "mail.test. 60 MX 2 b.a.mail.test."),
			"keys.test":       records("keys.test. 60 CNAME via.test.", "via.test. 60 CNAME nas.test.", "nas.test. 60 A 192.0.2.2"),
			"cloud.test":      {rcode: dns.RcodeNameError, answer: []string{"cloud.test. 60 CNAME box.vpn.test."}, authority: []string{publicSOA}},
			"forth.test":      records("forth.test. 60 CNAME back.test."),
			"ads.test":        records("ads.test. 60 A 192.0.2.3"),
			"safe.video.test": records("safe.video.test. 60 CNAME x.video.test.", "x.video.test. 60 A 192.0.2.4"),
		})},
		Routes: []resolver.Route{{Domains: []wire.Name{wire.Name("\x03vpn\x04test\x00")}, UpstreamID: "vpn", Upstream: &upstream{reply: zone(map[string]sections{
			"box.vpn.test":  records("box.vpn.test. 60 A 10.0.0.9"),
			"bare.vpn.test": records("bare.vpn.test. 60 CNAME www.test."),
			"own.vpn.test":  records("own.vpn.test. 60 CNAME www.test.", "www.test. 60 A 10.0.0.8"),
		})}}},
	}
}

func TestAliasesAreFollowedThroughTablesRoutesAndTheCache(t *testing.T) {
	www := []string{"www.test. 60 CNAME edge.test.", "edge.test. 60 A 192.0.2.1"}
	for _, c := range []struct {
		name  string
		qtype uint16
		want  sections
	}{
		{"files.test", dns.TypeA, records("files.test. 10 CNAME nas.test.", "nas.test. 10 A 192.168.1.5")},
		{"files.test", dns.TypeCNAME, records("files.test. 10 CNAME nas.test.")},
		{"shop.test", dns.TypeA, records(append([]string{"shop.test. 99 CNAME www.test."}, www...)...)},
		{"post.test", dns.TypeMX, records("post.test. 10 CNAME mail.test.", "mail.test. 60 MX 1 a.mail.test.", "mail.test. 60 MX 2 b.a.mail.test.")},
		{"gone.test", dns.TypeA, sections{dns.RcodeNameError, []string{"gone.test. 10 CNAME nowhere.test."}, []string{publicSOA}}},
		{"keys.test", dns.TypeA, records("keys.test. 60 CNAME via.test.", "via.test. 60 CNAME nas.test.", "nas.test. 10 A 192.168.1.5")},
		{"self.test", dns.TypeA, records("self.test. 10 CNAME keys.test.", "keys.test. 60 CNAME via.test.", "via.test. 60 CNAME nas.test.", "nas.test. 10 A 192.168.1.5")},
		{"cloud.test", dns.TypeA, records("cloud.test. 60 CNAME box.vpn.test.", "box.vpn.test. 60 A 10.0.0.9")},
		{"bare.vpn.test", dns.TypeA, records(append([]string{"bare.vpn.test. 60 CNAME www.test."}, www...)...)},
		{"ok.test", dns.TypeA, records("ok.test. 10 CNAME ads.test.", "ads.test. 60 A 192.0.2.3")},
		{"www.video.test", dns.TypeA, records("www.video.test. 10 CNAME safe.video.test.", "safe.video.test. 60 CNAME x.video.test.", "x.video.test. 60 A 192.0.2.4")},
		{"a.test", dns.TypeA, sections{rcode: dns.RcodeServerFailure}},
		{"back.test", dns.TypeA, sections{rcode: dns.RcodeServerFailure}},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, aliasOptions(t))
			for range 2 { // a miss, and a hit
				got := f.send(dnstest.NewQuery(strings.ToUpper(c.name), c.qtype).SetEdns0(1232, true))
				if check(t, got, c.want); got.AuthenticatedData {
					t.Errorf("%s has AD", c.name)
				}
			}
		})
	}
}

func TestARoutedServerIsBelievedOnATargetThatItResolves(t *testing.T) {
	got := newFixture(t, aliasOptions(t)).ask("own.vpn.test", dns.TypeA)
	check(t, got, records("own.vpn.test. 60 CNAME www.test.", "www.test. 60 A 10.0.0.8"))
}

func TestAnAliasOfABlockedNameIsBlockedUnasked(t *testing.T) {
	opts := aliasOptions(t)
	f := newFixture(t, opts)
	for _, name := range []string{"spy.test", "trap.test"} {
		if got := f.ask(name, dns.TypeA); got.Rcode != dns.RcodeNameError || len(got.Answer) > 0 || extendedError(t, got).InfoCode != dns.ExtendedErrorCodeBlocked {
			t.Errorf("got\n%v", got)
		}
	}
	if n := opts.Upstream.(*upstream).asked(); n > 0 {
		t.Errorf("the upstream was asked %d times", n)
	}
}

func TestEachLinkAgesAloneAndFollowsItsTarget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := aliasOptions(t)
		f := newFixture(t, opts)
		f.ask("keys.test", dns.TypeA)
		time.Sleep(20 * time.Second)
		opts.Hosts = table(t, "192.168.1.6 nas.test")
		f.Update(opts)
		check(t, f.ask("keys.test", dns.TypeA), records("keys.test. 40 CNAME via.test.", "via.test. 40 CNAME nas.test.", "nas.test. 10 A 192.168.1.6"))
	})
}

func TestRebindProtectionKeepsAStrangersAliasOffPrivateAddresses(t *testing.T) {
	opts := aliasOptions(t)
	opts.RebindProtection = true
	f := newFixture(t, opts)
	for name, want := range map[string]bool{"files.test": true, "keys.test": false, "self.test": false, "cloud.test": false, "bare.vpn.test": true} {
		got := f.ask(name, dns.TypeA)
		if has := slices.ContainsFunc(got.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeA }); has != want || got.Rcode != dns.RcodeSuccess {
			t.Errorf("got\n%v", got)
		}
	}
}

func TestAllLinksShareOneTimeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := aliasOptions(t)
		opts.Upstream.(*upstream).delay, opts.Routes[0].Upstream.(*upstream).delay = 3*time.Second, 3*time.Second
		start := time.Now()
		if got := newFixture(t, opts).ask("cloud.test", dns.TypeA); got.Rcode != dns.RcodeServerFailure || time.Since(start) != 4*time.Second {
			t.Errorf("after %v, got\n%v", time.Since(start), got)
		}
		time.Sleep(time.Minute) // the flight goes on for the cache
	})
}

func TestAChainOfAliasesIsLimited(t *testing.T) {
	lines := []string{"192.0.2.1 n0.test"}
	for i := range 17 {
		lines = append(lines, fmt.Sprintf("n%d.test CNAME n%d.test", i+1, i))
	}
	f := newFixture(t, resolver.Options{Hosts: table(t, lines...)})
	if long, tooLong := f.ask("n16.test", dns.TypeA), f.ask("n17.test", dns.TypeA); len(long.Answer) != 17 || tooLong.Rcode != dns.RcodeServerFailure {
		t.Errorf("got\n%v\nand\n%v", long, tooLong)
	}
}

func TestExplainShowsEachLink(t *testing.T) {
	f := newFixture(t, aliasOptions(t))
	links := func(name string) (all []string) {
		parsed, _ := wire.ParseName(name)
		for _, link := range f.Explain(wire.Question{Name: parsed, Type: wire.TypeA}, client).Chain {
			all = append(all, link.Name.String()+" "+link.Outcome.String())
		}
		return all
	}
	before := links("self.test")
	f.ask("self.test", dns.TypeA)
	got := fmt.Sprint(before, links("self.test"), links("spy.test"))
	if want := "[keys.test relayed] [keys.test cached via.test cached nas.test local] [ads.test blocked]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnExplanationOutlastsLaterQueries(t *testing.T) {
	f := newFixture(t, aliasOptions(t))
	e := f.Explain(wire.Question{Name: wire.Name("\x03box\x03vpn\x04test\x00"), Type: wire.TypeA}, client)
	f.ask("overwriting.home.test", dns.TypeA)
	if got := e.Domain.String(); got != "vpn.test" {
		t.Errorf("the domain is now %q", got)
	}
}
