package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// This file has the parts of a [surface] that need a household or a laptop around the relay.

const (
	tabletLease = "0 02:00:00:00:00:01 127.0.0.1 tablet *\n"
	// networkOffer has a domain of each kind: the link's own, a public one, and one that no link may claim.
	networkOffer = "nameserver 10.1.1.1\nsearch office.lan example.org com\n"
)

// commandJSON runs a command that must succeed, and adds its fields.
func (s surface) commandJSON(t *testing.T, command string, args ...string) string {
	t.Helper()
	p := dnsrelay(t, slices.Concat(strings.Fields(command), args, []string{"--json"})...)
	if status := p.wait(t); status != 0 {
		t.Fatalf("%s %q: exit status %d", command, args, status)
	}
	s.fields(t, command+" --json", p.stdout.String())
	return p.stdout.String()
}

// succeed is request for routes that must work.
func (s surface) succeed(t *testing.T, routes ...string) {
	t.Helper()
	for _, route := range routes {
		if body := s.request(t, route); strings.HasPrefix(body, `{"error"`) {
			t.Fatalf("%s: %s", route, body)
		}
	}
}

// serveList returns the URL of a list at a public address, as one that is added must have.
func (l *lab) serveList() string {
	server := &http.Server{ReadHeaderTimeout: dnstest.Timeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "tracker.example\n")
	})}
	l.t.Cleanup(func() { server.Close() })
	l.runOutside(func() {
		listener, err := tls.Listen("tcp", upstreamIP+":443", &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue(upstreamIP)}})
		l.must(err)
		go func() { _ = server.Serve(listener) }()
	})
	return "https://" + upstreamIP + "/ads.txt"
}

// household runs a service that validates, keeps a history, and knows its devices.
func (s surface) household(t *testing.T, l *lab) {
	root, dir := dnstest.NewSignedRoot(t), t.TempDir()
	signed := root.Answer("@ 300 A 192.0.2.1")
	server := dnstest.Start(t, dnstest.UDP, signed)
	upstream := server.URL()
	token, queryLog, list := tempFile(t, adminToken), filepath.Join(dir, "queries"), l.serveList()
	config := tempFile(t, fmt.Sprintf(`
listen: 127.0.0.1:53
admin: 127.0.0.1:8053
admin-token-file: %s
upstream: %s
dnssec: validate
trust-anchor: %s
ca-file: %s
state-dir: %s
history: 1d
query-log: %s
leases: %s
block: ads.example
clients: [{name: kids, match: 127.0.0.1}]
`, token, upstream, root.Anchor, dnstest.CAFile(t), dir, queryLog, tempFile(t, tabletLease)))
	start := func() *relay {
		return listening(t, launch(t, dnstest.Program(t, "env"), "DNSRELAY_SERVICE_DIR="+dir, binary(t), "serve", "-c", config))
	}
	run := func(command string, args ...string) {
		t.Helper()
		s.commandJSON(t, command, append(args, "--admin-token-file", token)...)
	}
	r := start()
	r.waitLog(t, "ready")

	s.commandJSON(t, "query", "www.example", "--dnssec", "validate", "--trust-anchor", root.Anchor, "--upstream", upstream)
	for _, name := range []string{"www.example.", "ads.example.", "other.example."} {
		if _, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(dnstest.NewQuery(name, dns.TypeA), "127.0.0.1:53"); err != nil {
			t.Fatal(err)
		}
	}
	dnstest.Eventually(t, "the queries are in the history", func() bool {
		return strings.Count(s.request(t, "GET /api/v1/queries?search=example"), `"outcome"`) == 3 &&
			!strings.Contains(s.request(t, "GET /api/v1/status"), `"oldest":null`)
	})

	server.SetHandler(dnstest.Strip(signed))
	run("flush")
	dnstest.Eventually(t, "the relay notices that signatures are stripped", func() bool {
		stdoutOf(t, "query", "stripped.example")
		return strings.Contains(s.request(t, "GET /api/v1/status"), `"cause"`)
	})

	run("lists add", list)
	run("lists")
	s.commandJSON(t, "lists", "--catalogue")
	run("lists remove", list)
	run("devices name", "127.0.0.1", "tablet")
	run("allow", "shop.example", "--client", "tablet", "--for", "1h")
	run("block", "games.example", "--client", "tablet", "--for", "1h")
	run("rules")
	run("rules remove", "games.example", "--client", "tablet")
	run("devices bedtime", "tablet", "21:00", "07:00", "--days", "mon-fri")
	run("pause", "1h", "--client", "tablet")
	s.succeed(t, "POST /api/v1/pause?duration=1h&client=kids", "POST /api/v1/devices/bedtime?client=kids&from=21:00&to=07:00&days=sat")
	run("devices")
	s.succeed(t, "GET /api/v1/devices", "POST /api/v1/resume?client=kids")
	run("resume", "--client", "tablet")
	run("devices bedtime", "tablet", "off")
	run("explain", "www.example", "--client", "tablet")
	run("log")
	run("history")
	s.succeed(t,
		"POST /api/v1/lists/add?kind=blocklist&list="+list, "GET /api/v1/lists", "GET /api/v1/lists/catalogue", "POST /api/v1/lists/remove?list="+list,
		"POST /api/v1/devices/name?client=127.0.0.1&name=tablet", "GET /api/v1/explain?name=www.example&client=tablet",
		"POST /api/v1/allow?name=shop.example&client=tablet&for=1h", "POST /api/v1/block?name=games.example&client=tablet&for=1h",
		"GET /api/v1/rules", "POST /api/v1/rules/remove?name=games.example&client=tablet",
		"GET /api/v1/activity?span=1h", "GET /api/v1/activity?span=1h&client=tablet", "GET /api/v1/queries?limit=1",
		fmt.Sprintf("GET /api/v1/queries?client=tablet&outcome=blocked&since=1h&until=%d-01-01&before=%d", time.Now().Year()+2, int64(1)<<62),
		"GET /api/v1/queries/live?limit=1&client=tablet&outcome=relayed",
		"POST /api/v1/session", "GET /api/v1/session", "POST /api/v1/session/end", "GET /api/v1/status",
	)
	run("status")
	s.metrics(s.request(t, "GET /metrics"))
	run("history clear")
	s.succeed(t, "POST /api/v1/history/clear")
	r.stop(t)
	s.fields(t, "query-log", string(fileBytes(t, queryLog)))

	overwrite(t, config, "unheard-of: 1")
	r = start() // from the last settings that worked
	r.waitLog(t, "ready")
	s.succeed(t, "GET /api/v1/status")
	run("status")
	r.stop(t)
}

// portal follows a network on which no upstream answers, so that the portal can be opened.
func (s surface) portal(t *testing.T) {
	offer := tempFile(t, networkOffer)
	r := listening(t, dnsrelay(t, "serve", "--admin", "127.0.0.1:8053", "--upstream", "tcp://127.0.0.1:1", "--timeout", "200ms",
		"--hosts", tempFile(t, "alias.example CNAME nas.office.lan\n"), "--follow-network", "--network-resolv-conf", offer, "--dns64", "64:ff9b::/96"))
	r.waitLog(t, "ready")
	stdoutOf(t, "query", "www.example")
	dnstest.Eventually(t, "the relay is offline", func() bool {
		return strings.Contains(s.request(t, "GET /api/v1/status"), `"state":"offline"`)
	})
	for _, name := range []string{"nas.office.lan", "alias.example"} {
		s.commandJSON(t, "explain", name)
		s.succeed(t, "GET /api/v1/explain?name="+name)
	}
	s.succeed(t, "POST /api/v1/portal/open?duration=1m", "GET /api/v1/status")
	for _, command := range []string{"portal open", "portal", "status", "portal close"} {
		s.commandJSON(t, command)
	}
	s.succeed(t, "POST /api/v1/portal/close")
	s.metrics(s.request(t, "GET /metrics"))

	if err := os.Remove(offer); err != nil {
		t.Fatal(err)
	}
	dnstest.Eventually(t, "the network has a problem", func() bool {
		return strings.Contains(s.request(t, "GET /api/v1/status"), `"problems":["`)
	})
	s.commandJSON(t, "status")
	s.commandJSON(t, "portal")
	r.stop(t)
}

// systemDNS asks while the system uses the relay, and after that was taken back.
func (s surface) systemDNS(t *testing.T) {
	dnstest.Program(t, "getent")
	putFile(t, "/etc/resolv.conf", previousResolvConf)
	upstream := dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort("127.0.0.9:53")})
	r := listening(t, dnsrelay(t, "serve", "--admin", "127.0.0.1:8053", "--upstream", upstream.URL()))
	r.waitLog(t, "ready")
	stdoutOf(t, "system-dns", "enable")
	if status := s.commandJSON(t, "system-dns status"); !strings.Contains(status, `"relay": "127.0.0.1"`) {
		t.Errorf("system-dns status gave %s", status)
	}
	putFile(t, "/etc/resolv.conf", previousResolvConf)
	s.fields(t, "system-dns status --json", stdoutOf(t, "system-dns", "status", "--json"))
	stdoutOf(t, "system-dns", "restore")
	r.stop(t)
}
