package e2e

import (
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestExplainKnowsTheLeasesWithoutARelay(t *testing.T) {
	t.Parallel()
	settings := tempFile(t, "upstream: 127.0.0.1:9\nclients:\n  - {name: kids, match: [kims-tablet], block: [games.example]}\n")
	leases := tempFile(t, "0 02:00:5e:10:00:01 192.168.7.20 kims-tablet *\n")
	for _, client := range []string{"kims-tablet", "192.168.7.20", "02:00:5e:10:00:01"} {
		p := dnsrelay(t, "explain", "games.example", "--config", settings, "--leases", leases, "--client", client)
		if p.wait(t) != 0 || !strings.Contains(p.stdout.String(), "is blocked") {
			t.Errorf("for %s: %s%s", client, p.stdout.String(), p.stderr.String())
		}
	}
	if p := dnsrelay(t, "check", "--config", settings); p.wait(t) != 0 || len(p.stdout.lines("kims-tablet", "needs --leases")) != 1 {
		t.Error("no warning of a host name without leases")
	}
}

func TestDevicesAreNamedByTablesAndByLocalServersAlone(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	t.Parallel()
	router := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
		if q.Name() == "3.0.0.127.in-addr.arpa." {
			q.Reply(dnstest.NewReply(q.Msg, "@ 60 PTR laptop.lan."))
		} else {
			q.Reply(dnstest.NewReply(q.Msg, "@ 60 CNAME elsewhere.example."))
		}
	})
	// An upstream that is known by name alone counts as public.
	public := dnstest.Start(t, dnstest.UDP, nil)
	bootstrap := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) { q.Reply(dnstest.NewReply(q.Msg, "@ 60 A 127.0.0.1")) })
	_, port, _ := net.SplitHostPort(public.Addr().String())
	r := serve(t, "udp://public.example:"+port, "--bootstrap", bootstrap.Addr().String(), "--query-log", "-",
		"--upstream", "[/0.0.127.in-addr.arpa/]"+router.Addr().String(), "--hosts", tempFile(t, "127.0.0.2 printer.lan\n"))
	ask := func(from string) {
		c := dns.Client{Timeout: dnstest.Timeout, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(from)}}}
		if _, _, err := c.Exchange(dnstest.NewQuery("a.example.", dns.TypeA), r.addr.String()); err != nil {
			t.Fatal(err)
		}
	}
	ask("127.0.1.5") // has no route
	ask("127.0.0.4") // leads to a public name
	router.WaitQueries(t, 1)
	for from, name := range map[string]string{"127.0.0.2": "printer.lan", "127.0.0.3": "laptop.lan"} {
		dnstest.Eventually(t, from+" has its name", func() bool {
			ask(from)
			return len(r.stdout.lines(from, `"device":"`+name+`"`)) > 0
		})
	}
	r.stop(t)
	for _, q := range public.Queries() {
		if q.Msg.Question[0].Qtype == dns.TypePTR {
			t.Errorf("the public upstream was asked for %s", q.Name())
		}
	}
}
