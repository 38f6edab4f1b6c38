package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// answering starts an upstream that gives every name the one address.
func answering(t *testing.T, protocol dnstest.Protocol, address string) *dnstest.Server {
	t.Helper()
	return dnstest.Start(t, protocol, dnstest.Answer("@ 60 A "+address))
}

func wantAddress(t *testing.T, r *relay, name, address string) {
	t.Helper()
	dig.ask(t, r.addr, name, dns.TypeA).want(t, "NOERROR", name+" A "+address)
}

func TestARoutedNameGoesToItsRouteAndNowhereElse(t *testing.T) {
	t.Parallel()
	standard, fallback := answering(t, dnstest.UDP, "192.0.2.1"), answering(t, dnstest.UDP, "192.0.2.2")
	office, lab := answering(t, dnstest.UDP, "10.0.0.1"), answering(t, dnstest.TCP, "10.0.0.2")
	spare := answering(t, dnstest.TCP, "10.0.0.3")
	file := tempFile(t, fmt.Sprintf("routes:\n  - domains: lab.corp.example\n    upstream: [%s, %s]\n", lab.URL(), spare.URL()))
	r := serve(t, standard.URL(), "--config", file, "--strategy", "ordered", "--fallback", fallback.URL(),
		"--upstream", "[/corp.example/home.arpa/*.bücher.example/]"+office.URL())
	r.waitLog(t, "routing", "lab.corp.example", spare.URL())
	r.waitLog(t, "fallback", fallback.URL())

	wantAddress(t, r, "notcorp.example.", "192.0.2.1")
	for _, name := range []string{"corp.example.", "WWW.Corp.example.", "nas.home.arpa.", "xn--bcher-kva.example."} {
		wantAddress(t, r, name, "10.0.0.1")
	}
	spare.SetSilent(true) // or a hedge might win
	wantAddress(t, r, "a.lab.corp.example.", "10.0.0.2")
	spare.SetSilent(false)
	lab.Stop()
	wantAddress(t, r, "b.lab.corp.example.", "10.0.0.3")
	spare.Stop()
	dig.ask(t, r.addr, "c.lab.corp.example.", dns.TypeA).want(t, "SERVFAIL")
	for _, q := range slices.Concat(standard.Queries(), fallback.Queries(), office.Queries()) {
		if strings.HasSuffix(q.Name(), ".lab.corp.example.") {
			t.Errorf("%s left its route", q.Name())
		}
	}
}

func TestTheProxyCarriesUpstreamAndFallbackButNoRoute(t *testing.T) {
	t.Parallel()
	for _, scheme := range dnstest.ProxySchemes {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			proxy, bootstrap := dnstest.StartProxy(t, scheme, "me:secret"), answering(t, dnstest.UDP, "127.0.0.1")
			standard, fallback := answering(t, dnstest.DoH, "192.0.2.1"), answering(t, dnstest.TCP, "192.0.2.2")
			r := serve(t, standard.URLWithHost(dnstest.Hostname), "--ca-file", dnstest.CAFile(t), "--log-level", "trace",
				"--proxy", proxy.URL(), "--bootstrap", bootstrap.URL(), "--fallback", fallback.URL(), "--timeout", "10s",
				"--upstream", "[/corp.example/]"+answering(t, dnstest.UDP, "10.0.0.1").URL())

			wantAddress(t, r, "a.example.", "192.0.2.1")
			standard.Stop()
			wantAddress(t, r, "b.example.", "192.0.2.2")
			want := []string{fallback.Addr().String(), fmt.Sprint(dnstest.Hostname, ":", standard.Addr().Port())}
			if got := proxy.Targets(); !slices.Equal(got, want) {
				t.Errorf("the proxy was asked for %v, want %v", got, want)
			}

			proxy.Stop()
			failed := dig.ask(t, r.addr, "c.example.", dns.TypeA)
			failed.want(t, "SERVFAIL")
			failed.wantText(t, "proxy "+scheme+"://")
			wantAddress(t, r, "a.corp.example.", "10.0.0.1")
			r.stop(t)
			if n := len(bootstrap.Queries()); n != 0 {
				t.Errorf("%d look-ups went around the proxy", n)
			}
			if strings.Contains(r.stderr.String()+failed.text, "secret") {
				t.Error("the proxy's password was shown")
			}
		})
	}
}

func TestUpstreamsThatCannotWorkStopTheStart(t *testing.T) {
	t.Parallel()
	upstream, proxy := dnstest.Start(t, dnstest.UDP, nil), dnstest.StartProxy(t, "socks5", "")
	start := func(flags ...string) *process {
		return dnsrelay(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--upstream", upstream.URL()}, flags...)...)
	}
	start("--proxy", proxy.URL()).wantFailure(t, 1, upstream.URL(), "proxy", "cannot carry")
	start("--source-port", fmt.Sprint(upstream.Addr().Port())).wantFailure(t, 1, "cannot use --source-port", "choose another")
	start("--upstream", "[/a..example/]"+upstream.URL()).wantFailure(t, 2, "--upstream", "empty label")
	self := freeAddr(t).String()
	start("--listen", self, "--upstream", "[/lan/]"+self).wantFailure(t, 1, "route for lan", "own address")
}
