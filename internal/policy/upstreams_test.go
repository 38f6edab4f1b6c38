package policy

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func openWith(t testing.TB, previous Generation, flags string) *Generation {
	t.Helper()
	cfg := configtest.Load(t, strings.Fields(flags)...)
	g, err := open(cfg, OpenOptions{Log: configtest.Logger(t, io.Discard, cfg)}, previous)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(g.Close)
	return g
}

func optionsOf(t *testing.T, flags string) resolver.Options {
	t.Helper()
	return Options(openWith(t, Generation{}, flags).Inputs(resolver.Options{}))
}

func table(t *testing.T, text string) *hosts.Trie {
	t.Helper()
	builder := new(hosts.Builder)
	if _, err := builder.AddTable("table", strings.NewReader(text)); err != nil {
		t.Fatal(err)
	}
	return builder.Build()
}

func TestUpstreamIDFollowsWhoAnswers(t *testing.T) {
	id := func(flags string) string { return optionsOf(t, flags).UpstreamID }
	if id("-u ::1 -u ::2 --strategy ordered") == id("-u ::2 -u ::1 --strategy ordered") {
		t.Error("the order does not count where it decides")
	}
	base := id("--doh a.test/one -u ::1 --fallback ::2")
	for flags, same := range map[string]bool{
		"-u ::1 --doh a.test/one --fallback ::2 -u [/a/]::3 --strategy parallel": true,
		"--doh a.test/two -u ::1 --fallback ::2":                                 false,
		"--doh me@a.test/one -u ::1 --fallback ::2":                              false,
		"--doh a.test/one -u ::1":                                                false,
		"--doh a.test/one -u ::2 --fallback ::1":                                 false,
	} {
		if (id(flags) == base) != same {
			t.Errorf("%s: want the same ID to be %t", flags, same)
		}
	}
	routes := optionsOf(t, "-u [/a/b/]::1 -u [/a/c/]::2 -u [/c/]::1").Routes
	if routes[0].UpstreamID == routes[1].UpstreamID || routes[0].UpstreamID != routes[2].UpstreamID {
		t.Errorf("the routes' IDs do not follow their upstreams: %v", routes)
	}
}

func TestPrivateUpstreams(t *testing.T) {
	tables := table(t, "10.0.0.1 router.example mixed.example\n192.0.2.1 mixed.example")
	for text, want := range map[string]bool{
		"192.168.1.1": true, "[::1]:5353": true, "tcp://localhost": true, "https://Router.example": true,
		"192.0.2.1": false, "https://mixed.example": false, "https://unknown.lan": false, "tcp://notlocalhost": false,
	} {
		addr, err := transport.ParseAddress(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := isPrivate(addr, tables); got != want {
			t.Errorf("%s: private is %v", text, got)
		}
	}
}

func TestAnUpstreamsAddressAndItsPrivacyFollowTheTables(t *testing.T) {
	in := openWith(t, Generation{}, "-u tls://router.example").Inputs(resolver.Options{})
	router, _ := wire.ParseName("router.example")
	printer, _ := wire.ParseName("printer.lan")
	for addr, private := range map[string]bool{"10.0.0.1": true, "192.0.2.1": false} {
		in.Tries = lists.Tries{globalSet: table(t, addr+" router.example")}
		in.Upstreams.UseTables(in.Tables())
		if got := in.Upstreams.Direct().Hosts(router); len(got) != 1 || got[0].String() != addr {
			t.Errorf("the upstream is at %v, want %s", got, addr)
		}
		if e := resolver.New(Options(in)).Explain(wire.Question{Name: printer, Type: wire.TypeA}, netip.Addr{}); (e.Outcome == resolver.Relayed) != private {
			t.Errorf("with the upstream at %s, a private name is %s", addr, e.Outcome)
		}
	}
}

func TestAReloadKeepsTheConnectionsThatItDoesNotOutdate(t *testing.T) {
	const before = "-u tls://192.0.2.1 -u tls://named.example -u [/corp/]tcp://192.0.2.2 "
	mapping := filepath.Join(t.TempDir(), "hosts")
	if err := os.WriteFile(mapping, []byte("192.0.2.9 named.example"), 0o600); err != nil {
		t.Fatal(err)
	}
	servers := func(g *Generation) (all []*transport.Upstream) {
		for _, server := range g.Upstreams.All {
			all = append(all, server)
		}
		return all
	}
	for change, want := range map[string][3]bool{ // the literal, the named and the routed server
		"--timeout 1s --strategy ordered": {true, true, true},
		"--bootstrap 192.0.2.3":           {true, false, true},
		"--hosts " + mapping:              {true, false, true},
		"--proxy socks5://192.0.2.4:1080": {false, false, true},
		"--doh-conns 3":                   {},
		"--ca-file " + dnstest.CAFile(t):  {},
	} {
		old := openWith(t, Generation{}, before)
		var kept [3]bool
		for i, server := range servers(openWith(t, *old, before+change)) {
			kept[i] = server == servers(old)[i]
		}
		if kept != want {
			t.Errorf("%s: kept %v, want %v", change, kept, want)
		}
	}
}

func TestOfTwoRoutesWithOneListTheFirstTakesItsNames(t *testing.T) {
	first, second := dnstest.Start(t, dnstest.UDP, nil), dnstest.Start(t, dnstest.UDP, nil)
	dir := t.TempDir()
	settings := fmt.Sprintf("routes:\n- {lists: names, upstream: %q}\n- {lists: names, upstream: %q}", first.URL(), second.URL())
	if err := errors.Join(os.WriteFile(filepath.Join(dir, "names"), []byte("corp.example"), 0o600), os.WriteFile(filepath.Join(dir, "yaml"), []byte(settings), 0o600)); err != nil {
		t.Fatal(err)
	}
	own := ownLookup{resolver.New(optionsOf(t, "-u 127.0.0.1:1 -c "+filepath.Join(dir, "yaml")))}
	if _, err := own.resolve(t.Context(), "a.corp.example"); err != nil || len(second.Queries()) > 0 {
		t.Errorf("got %v, and the second route was asked %d times", err, len(second.Queries()))
	}
}
