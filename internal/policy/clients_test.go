package policy

import (
	"context"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

var noon = time.Date(2026, time.December, 24, 12, 0, 0, 0, time.UTC)

// household returns the inputs of a config file, beside which are the files that follow it as name and text.
func household(t testing.TB, yaml string, files ...string) Inputs {
	t.Helper()
	dir := t.TempDir()
	for files = append(files, "c.yaml", yaml); len(files) > 0; files = files[2:] {
		if err := os.WriteFile(filepath.Join(dir, files[0]), []byte(files[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	in := openWith(t, Generation{}, "-c "+filepath.Join(dir, "c.yaml")).Inputs(resolver.Options{})
	in.Now = noon
	return in
}

func device(mac, hostName string, addrs ...string) devices.Device {
	d := devices.Device{MAC: mac, HostName: hostName, Name: hostName}
	for _, addr := range addrs {
		d.Addrs = append(d.Addrs, netip.MustParseAddr(addr))
	}
	return d
}

func name(text string) wire.Name {
	parsed, _ := wire.ParseName(text)
	return parsed
}

// explain takes a client as "ADDRESS" or "ADDRESS ID".
func explain(in Inputs, client, asked string, t uint16) resolver.Explanation {
	addr, id, _ := strings.Cut(client, " ")
	return resolver.New(Options(in)).ExplainFor(wire.Question{Name: name(asked), Type: wire.Type(t)}, netip.MustParseAddr(addr), id)
}

func wantBlocked(t *testing.T, in Inputs, client string, byName map[string]bool) {
	t.Helper()
	for asked, want := range byName {
		if e := explain(in, client, asked, dns.TypeA); (e.Outcome == resolver.Blocked) != want {
			t.Errorf("at %s, %s for %s is %v by %q", in.Now.Format(time.TimeOnly), asked, client, e.Outcome, e.Rule.Text())
		}
	}
}

func TestAllAddressesOfADeviceFindItsEntry(t *testing.T) {
	in := household(t, `clients:
- {name: mac, match: "02:00:00:00:00:01"}
- {name: address, match: 10.0.0.2}
- {name: host, match: tablet}
- {name: phone, match: "id:kim"}
- {name: subnet, match: 10.0.1.0/24}
- {name: ipv6, match: "fd00::/64"}`)
	in.Devices = []devices.Device{
		device("02:00:00:00:00:01", "tablet", "10.0.1.1", "fd00::1"),
		device("02:00:00:00:00:02", "", "10.0.0.2", "10.0.0.22", "fd00::2"),
		device("02:00:00:00:00:03", "Tablet.lan", "10.0.1.3", "fd00::3"),
		device("02:00:00:00:00:04", "", "10.0.1.4", "fd00::4", "fe80::4"),
	}
	for client, want := range map[string]string{
		"10.0.1.1": "mac", "fd00::1": "mac", "fd00::2": "address", "10.0.0.22": "ipv6", "10.0.1.3": "host", "fd00::3": "host",
		"fd00::4": "ipv6", "fe80::4": "subnet", "10.0.1.9": "subnet", "10.0.2.1": "", "10.0.0.2 kim": "phone", "10.0.0.2 other": "address",
	} {
		if got := explain(in, client, "a.test", dns.TypeA).Client; got != want {
			t.Errorf("%s is in %q, want %q", client, got, want)
		}
	}
}

func TestAPersonsRuleBeatsListsThenTheClientsThenTheLongerName(t *testing.T) {
	in := household(t, `{blocklist: list, allowlist: spared, hosts: table, block: [video.test, spared.test, nas.lan], allow: [kids.video.test, ads.test],
  clients: [{name: kids, match: 10.0.0.0/24, block: [www.kids.video.test, tie.test], allow: video.test}]}`,
		"list", "||ads.test^$important\n||kids.test^$client=kids", "spared", "spared.test", "table", "10.0.0.9 nas.lan printer.lan")
	in.Devices = []devices.Device{device("02:00:00:00:00:01", "", "10.0.0.1", "fd00::1")}
	in.Rules.Rules = []rules.Rule{
		{Name: name("tie.test"), Allow: true, Client: "02:00:00:00:00:01"},
		{Name: name("deep.video.test")},
		{Name: name("test"), Client: "10.0.5.5"},
	}
	wantBlocked(t, in, "10.0.1.1", map[string]bool{
		"www.video.test": true, "www.kids.video.test": false, "ads.test": false, "spared.test": true, "nas.lan": true, "kids.test": false,
	})
	wantBlocked(t, in, "10.0.0.2", map[string]bool{"deep.video.test": false, "www.kids.video.test": true, "tie.test": true, "kids.test": true})
	wantBlocked(t, in, "fd00::1", map[string]bool{"tie.test": false, "www.kids.video.test": true})
	wantBlocked(t, in, "10.0.5.5", map[string]bool{"ads.test": true})
}

func TestSchedulesBedtimesPausesAndTimedRulesFollowTheTime(t *testing.T) {
	in := household(t, `{hosts: table, clients: [{name: kids, match: 10.0.0.0/24, allow: school.test,
  schedules: [{from: "15:00", to: "16:00", block: video.test, blocklist: games}]}]}`, "games", "games.test", "table", "10.0.0.9 printer.lan")
	in.Rules = rules.State{
		Rules:    []rules.Rule{{Name: name("news.test"), Until: noon.Add(time.Hour)}},
		Bedtimes: map[string]schedule.Window{"10.0.0.1": {From: 21 * 60, To: 7 * 60}},
		Pauses:   map[string]time.Time{"client:kids": noon.Add(time.Minute)},
	}
	for _, step := range []struct {
		at      string
		blocked map[string]bool
	}{
		{"12:00", map[string]bool{"news.test": false}},
		{"12:01", map[string]bool{"news.test": true, "games.test": false}},
		{"13:00", map[string]bool{"news.test": false}},
		{"15:00", map[string]bool{"video.test": true, "games.test": true, "news.test": false}},
		{"16:00", map[string]bool{"video.test": false, "games.test": false}},
		{"21:00", map[string]bool{"news.test": true, "school.test": false, "printer.lan": false}},
		{"07:00", map[string]bool{"news.test": false}},
	} {
		if got := in.Now.Format("15:04"); got != step.at {
			t.Fatalf("the next change is at %s, want %s", got, step.at)
		}
		wantBlocked(t, in, "10.0.0.1", step.blocked)
		in.Now = in.NextChange()
	}
	if next := household(t, "block: a.test").NextChange(); !next.IsZero() {
		t.Errorf("settings without a schedule change at %v", next)
	}
}

func TestSafeSearchRewritesOnlyTheSearchPages(t *testing.T) {
	in := household(t, `{upstream: ["192.0.2.1", "[/google.de/]192.0.2.2"], clients: [
  {match: 10.0.0.1, safe-search: true, block: google.fr, allow: bing.com}, {match: 10.0.0.2, safe-youtube: true}]}`)
	for _, c := range []struct {
		client, asked string
		qtype         uint16
		want          string
	}{
		{"10.0.0.1", "www.google.com", dns.TypeA, "forcesafesearch.google.com"},
		{"10.0.0.1", "google.co.uk", dns.TypeHTTPS, "forcesafesearch.google.com"},
		{"10.0.0.1", "www.google.com.br", dns.TypeAAAA, "forcesafesearch.google.com"},
		{"10.0.0.1", "www.google.de", dns.TypeA, "forcesafesearch.google.com"},
		{"10.0.0.1", "www.bing.com", dns.TypeA, "strict.bing.com"},
		{"10.0.0.1", "duckduckgo.com", dns.TypeA, "safe.duckduckgo.com"},
		{"10.0.0.2", "m.youtube.com", dns.TypeA, "restrictmoderate.youtube.com"},
		{"10.0.0.1", "www.google.fr", dns.TypeA, ""},
		{"10.0.0.1", "google.com", dns.TypeMX, ""},
		{"10.0.0.1", "mail.google.com", dns.TypeA, ""},
		{"10.0.0.1", "www.youtube.com", dns.TypeA, ""},
		{"10.0.0.2", "www.google.com", dns.TypeA, ""},
	} {
		var got string
		for _, link := range explain(in, c.client, c.asked, c.qtype).Chain {
			got += link.Name.String()
		}
		if got != c.want {
			t.Errorf("%s type %d for %s leads to %q, want %q", c.asked, c.qtype, c.client, got, c.want)
		}
	}
}

func TestAClientsUpstreamIsCachedApart(t *testing.T) {
	usual, family := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 60 A 192.0.2.1")), dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 60 A 192.0.2.2"))
	in := household(t, `{upstream: "`+usual.URL()+`", clients: [{match: 10.0.0.2, upstream: "`+family.URL()+`"}]}`)
	in.Base.Cache = cache.New(cache.Options{MaxBytes: 1 << 20})
	r := resolver.New(Options(in))
	for round := range 2 {
		for client, want := range map[string]string{"10.0.0.1": "192.0.2.1", "10.0.0.2": "192.0.2.2"} {
			reply, miss := r.Resolve(nil, resolver.Request{Message: dnstest.PackQuery("a.test", dns.TypeA), Client: netip.MustParseAddr(client)})
			if (miss != nil) != (round == 0) {
				t.Errorf("in round %d, %s has the miss %v", round, client, miss != nil)
			}
			if miss != nil {
				reply = miss.Finish(context.Background(), nil)
			}
			if got := dnstest.Parse(t, reply).Answer[0].(*dns.A).A.String(); got != want {
				t.Errorf("%s gets %s, want %s", client, got, want)
			}
		}
	}
}

func TestAMemberIsFoundByExactlyItsAddressOrName(t *testing.T) {
	in := household(t, `clients: [{name: kids, match: [10.0.0.0/24, "id:kim"]}]`)
	in.Devices = []devices.Device{
		device("02:00:00:00:00:01", "kids", "10.0.0.2", "fd00::1"), device("", "den", "10.0.0.20"),
		device("", "iPhone", "10.0.0.3"), device("", "iPhone", "10.0.0.4"), device("", "10.0.0.99", "10.0.0.5"),
	}
	in.Rules.Names = map[string]string{"10.0.0.2": "den"}
	for text, want := range map[string]string{
		"fd00::1": "02:00:00:00:00:01", "02:00:00:00:00:01": "02:00:00:00:00:01", "den": "02:00:00:00:00:01", "10.0.0.20": "10.0.0.20",
		"kids": "client:kids", "kim": "id:kim", "10.0.0.99": "10.0.0.99", "iPhone": "", "kid": "", "": "",
		"02-00-00-00-00-01": "02:00:00:00:00:01", "02:00:00:00:00:AA": "02:00:00:00:00:aa", "0200000000aa": "",
	} {
		if m, err := in.FindMember(text); m.Key != want || (err != nil) != (want == "") {
			t.Errorf("%q is %q, with %v; want %q", text, m.Key, err, want)
		}
	}
}

func TestEntriesOfOneNameShareTheirRulesButNotTheirSettings(t *testing.T) {
	in := household(t, `clients: [{name: work, match: 10.0.0.0/24}, {name: work, match: 10.0.1.0/24, block: b.example}, {name: work, match: 10.0.2.1, filter: false}]`)
	in.Rules.Rules = []rules.Rule{{Name: name("a.example"), Client: "client:work"}}
	wantBlocked(t, in, "10.0.0.1", map[string]bool{"a.example": true, "b.example": false})
	wantBlocked(t, in, "10.0.1.1", map[string]bool{"a.example": true, "b.example": true})
	if all := in.Members(); len(all) != 1 {
		t.Errorf("the members are %+v", all)
	}
	for addr, want := range map[string]bool{"10.0.0.1": false, "10.0.2.1": true} {
		if m, err := in.FindMember(addr); err != nil || m.Unfiltered != want {
			t.Errorf("%s is %+v, with %v", addr, m, err)
		}
	}
}

// cachedHit returns a function that has a client with rules of each kind get an answer from the cache.
func cachedHit(t testing.TB) func() {
	t.Helper()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 3600 A 192.0.2.1"))
	in := household(t, `{upstream: "`+upstream.URL()+`", clients: [{match: 10.0.0.1, block: a.example, allow: b.example, safe-search: true,
  schedules: [{from: "00:00", to: "24:00", block: c.example}]}]}`)
	in.Base.Cache = cache.New(cache.Options{MaxBytes: 1 << 20})
	r, buf := resolver.New(Options(in)), make([]byte, 0, wire.UDPSize)
	req := resolver.Request{Message: dnstest.PackQuery("www.site.example", dns.TypeA), Client: netip.MustParseAddr("10.0.0.1")}
	_, miss := r.Resolve(buf, req)
	miss.Finish(context.Background(), buf)
	return func() {
		if _, miss := r.Resolve(buf, req); miss != nil {
			t.Fatal("it is not cached")
		}
	}
}

func TestAHitUnderAClientsRulesAllocatesNothing(t *testing.T) {
	hit, fewest := cachedHit(t), math.Inf(1)
	for range 100 { // the best run counts, as the race detector empties pools at random
		fewest = min(fewest, testing.AllocsPerRun(1, hit))
	}
	if fewest > 0 {
		t.Errorf("%v allocations", fewest)
	}
}

func BenchmarkHitUnderAClientsRules(b *testing.B) {
	hit := cachedHit(b)
	for b.Loop() {
		hit()
	}
}
