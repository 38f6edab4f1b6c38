package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// signedUpstream has every name signed, but forges forged.example and blocks filtered.example.
func signedUpstream(t *testing.T) (upstream *dnstest.Server, anchor string) {
	t.Helper()
	root := dnstest.NewSignedRoot(t)
	good := root.Answer("@ 60 A 192.0.2.1")
	handler := dnstest.ForName("forged.example.", dnstest.Forge(good), dnstest.ForName("filtered.example.", dnstest.Rcode(dns.RcodeNameError), good))
	return dnstest.Start(t, dnstest.UDP, handler), root.Anchor
}

func TestQueryPrintsTheChainOfTrust(t *testing.T) {
	t.Parallel()
	upstream, anchor := signedUpstream(t)
	url := upstream.URL()
	validate := " --dnssec validate --trust-anchor " + anchor
	direct, viaRelay := validate+" -u "+url, validate+" --listen "+serve(t, url).addr.String()
	config := tempFile(t, fmt.Sprintf("listen: %s\nupstream: %s\ntrust-anchor: %q\n", freeAddr(t), url, anchor))
	keyless := dnstest.Start(t, dnstest.UDP, dnstest.ForName(".", dnstest.Rcode(dns.RcodeServerFailure), dnstest.Echo)).URL()
	const secure = `(?s)secure +\. DNSKEY.*secure +www\.example A +signed by key.*\(DNSSEC validated\)`
	for _, c := range []struct {
		args, want string
		status     int
	}{
		{"www.example" + direct, secure, 0},
		{"www.example" + viaRelay, secure, 0},
		{"www.example --dnssec validate -c " + config, secure, 0},
		{"forged.example" + direct, `(?s)secure +\. DNSKEY.*bogus +it breaks here .*forged\.example A.*DNSSEC: bogus`, 1},
		{"forged.example" + viaRelay, `DNSSEC: bogus`, 1},
		{"forged.example --json" + direct, `(?s)"dnssec": "bogus".*"chain".*"subject": "\. DNSKEY".*"status": "bogus"`, 1},
		{"forged.example --dnssec-insecure example" + direct, `(?s)192\.0\.2\.2.*exempt.*DNSSEC: insecure`, 0},
		{"www.corp --json -u [/corp/]" + url + direct, `(?s)"authenticated": false.*"dnssec": "unvalidated",\s+"chain": \[\]`, 0},
		{"www.example" + validate + " -u " + keyless, `failed +it breaks here +cannot fetch \. DNSKEY`, 1},
		{"www.example --trust-anchor " + anchor + " -u " + url, `need --dnssec validate`, 2},
	} {
		p := dnsrelay(t, strings.Fields("query "+c.args)...)
		if status := p.wait(t); status != c.status || !regexp.MustCompile(c.want).MatchString(p.stdout.String()+p.stderr.String()) {
			t.Errorf("%s: exit status %d, want %d and output like %q", c.args, status, c.status, c.want)
		}
	}
}

// serveVerdicts starts a relay that has given each verdict once, the bogus one to a filter.
func serveVerdicts(t *testing.T) (*adminRelay, *dnstest.Server) {
	t.Helper()
	t.Parallel()
	upstream, anchor := signedUpstream(t)
	s := &adminRelay{relay: serve(t, upstream.URL(), "--admin", "127.0.0.1:0", "--log-level", "debug", "--query-log", "-",
		"--dnssec", "validate", "--trust-anchor", anchor, "--dnssec-insecure", "exempt.example")}
	s.url = regexp.MustCompile(`http://[\d.:]+`).FindString(s.waitLog(t, "dashboard", "url"))
	s.flags = []string{"--admin", s.url}
	s.ask(t, "www.example.", dns.RcodeSuccess)
	s.ask(t, "exempt.example.", dns.RcodeSuccess)
	s.ask(t, "filtered.example.", dns.RcodeServerFailure)
	s.ask(t, "localhost.", dns.RcodeSuccess)
	return s, upstream
}

func TestVerdictsAreLoggedAndCounted(t *testing.T) {
	s, upstream := serveVerdicts(t)
	s.waitLog(t, "filtered.example", "dnssec", "bogus")
	s.run(t, "log secure", `^.*www\.example +secure.*\n$`)
	s.run(t, "log bogus --json", `^.*"filtered\.example".*"dnssec":"bogus".*\n$`)
	s.run(t, "log localhost --json", `"reason":"[^"]*","duration_ms"`)
	s.run(t, "status", `(?s)warning: DNSSEC.*seems to filter names.*--blocklist.*DNSSEC: +1 secure, 1 insecure, 1 bogus`)
	metrics := s.get(t, "/metrics")
	for _, want := range []string{`{verdict="secure"} 1`, `{verdict="insecure"} 1`, `{verdict="bogus"} 1`, "dnsrelay_dnssec_problems 1"} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	dnstest.Eventually(t, "the query log has the verdict", func() bool { return len(s.stdout.lines("exempt.example", `"dnssec":"insecure"`)) == 1 })

	keyFetches := func() (n int) {
		for _, q := range upstream.Queries() {
			if q.Msg.Question[0].Name == "." {
				n++
			}
		}
		return n
	}
	before := keyFetches()
	s.run(t, "flush", "whole cache")
	if s.ask(t, "www.example.", dns.RcodeSuccess); keyFetches() == before {
		t.Error("the keys have outlasted a flush")
	}
}

func TestDashboardShowsVerdicts(t *testing.T) {
	s, _ := serveVerdicts(t)
	b := openTab(t, s.url)
	b.awaitText("#tiles", "DNSSEC secure", "1\u00a0insecure", "1\u00a0bogus")
	b.awaitText("#validation", "seems to filter names", "--blocklist")
	b.open("queries")
	b.await(`[...document.querySelectorAll("#log .mark")].map((mark) => mark.title).sort().join() === "DNSSEC: bogus,DNSSEC: insecure,DNSSEC: secure"`)
}
