package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func openWith(t *testing.T, opts transport.Options, flags string) *Upstreams {
	t.Helper()
	u, err := OpenUpstreams(load(t, strings.Fields(flags)...), opts, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(u.Close)
	return u
}

func TestUpstreamIDFollowsWhoAnswers(t *testing.T) {
	id := func(flags string) string { return openWith(t, transport.Options{}, flags).ID }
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
	routes := openWith(t, transport.Options{}, "-u [/a/b/]::1 -u [/a/c/]::2 -u [/c/]::1").Routes
	if routes[0].UpstreamID == routes[1].UpstreamID || routes[0].UpstreamID != routes[2].UpstreamID {
		t.Errorf("the routes' IDs do not follow their upstreams: %v", routes)
	}
}

func TestPrivateNamesNeverReachAPublicFallback(t *testing.T) {
	for name, want := range map[string]bool{"a.example": true, "printer.lan": false, "a.corp.example": false} {
		var public, private atomic.Bool
		var stub transport.Options
		stub.Dial = func(_ context.Context, _ string, to netip.AddrPort) (net.Conn, error) {
			switch to.Addr().String() {
			case "192.0.2.1":
				public.Store(true)
			case "10.0.0.2":
				private.Store(true)
			}
			return nil, errors.ErrUnsupported
		}
		c := openCore(t, func(opts *transport.Options) { opts.Dial = stub.Dial },
			"-u tcp://10.0.0.1 -u [/corp.example/]tcp://10.0.0.3 --fallback tcp://192.0.2.1 --fallback tcp://10.0.0.2")
		q := wire.Question{Type: wire.TypeA}
		q.Name, _ = wire.ParseName(name)
		if _, err := ask(t.Context(), c.choose(q), dnstest.Timeout, q); err == nil {
			t.Fatal("an upstream that cannot be dialled replied")
		}
		if public.Load() != want || private.Load() == (name == "a.corp.example") {
			t.Errorf("%s: the public fallback was asked: %t, the private one: %t", name, public.Load(), private.Load())
		}
	}
}

func TestRebindProtectionSparesRoutes(t *testing.T) {
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 60 A 10.0.0.7")).URL()
	ask := start(t, io.Discard, "--rebind-protection", "-u", upstream, "-u", "[/corp.example/]"+upstream)
	if public, routed := ask("a.example."), ask("a.corp.example."); len(public.Answer) != 0 || len(routed.Answer) != 1 {
		t.Errorf("got %v and %v", public, routed)
	}
}

func TestTheCacheOutlivesARestartUnderTheSameUpstreams(t *testing.T) {
	first, other := dnstest.Start(t, dnstest.UDP, nil), dnstest.Start(t, dnstest.UDP, dnstest.Rcode(dns.RcodeNameError))
	dir := t.TempDir()
	run := func(name string, upstream *dnstest.Server, rcode int) {
		t.Run(name, func(t *testing.T) {
			if reply := start(t, io.Discard, "--state-dir", dir, "-u", upstream.URL())("a.example."); reply.Rcode != rcode {
				t.Errorf("got %v", reply)
			}
		})
	}
	run("first", first, dns.RcodeSuccess)
	first.SetHandler(dnstest.Rcode(dns.RcodeNameError))
	run("again", first, dns.RcodeSuccess)
	run("other upstream", other, dns.RcodeNameError)
}

func openCore(t *testing.T, adjust func(*transport.Options), flags string) *core {
	t.Helper()
	log, err := logging.New(io.Discard, logging.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	c, err := openReadOnly(load(t, strings.Fields(flags)...), log, adjust)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.close)
	return c
}

func TestAnUpstreamsAddressAndItsPrivacyFollowTheTables(t *testing.T) {
	c := openCore(t, offline, "-u tls://router.example")
	router, _ := wire.ParseName("router.example")
	printer, _ := wire.ParseName("printer.lan")
	for addr, private := range map[string]bool{"10.0.0.1": true, "192.0.2.1": false} {
		builder := new(hosts.Builder)
		if _, err := builder.AddTable("table", strings.NewReader(addr+" router.example")); err != nil {
			t.Fatal(err)
		}
		c.update(lists.Tries{globalSet: builder.Build()})
		if got := c.direct.Hosts(router); len(got) != 1 || got[0].String() != addr {
			t.Errorf("the upstream is at %v, want %s", got, addr)
		}
		if e := c.explain(wire.Question{Name: printer, Type: wire.TypeA}, netip.Addr{}); (e.Route != nil) != private {
			t.Errorf("with the upstream at %s: %s", addr, e.Verdict)
		}
	}
}
