package e2e

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const recordTable = `
host-record=nas.table.example,192.0.2.5,2001:db8::5
cname=files.table.example,nas.table.example
table.example 300 IN MX 10 nas.table.example
shop.table.example CNAME store.table.example
||store.table.example^$dnsrewrite=site.example
`

func TestLocalRecordsAliasesAndBlockedTypes(t *testing.T) {
	t.Parallel()
	const shop, store = "shop.table.example. CNAME store.table.example.", "store.table.example. CNAME site.example."
	upstream := answering(t, dnstest.UDP, "192.0.2.1")
	flags := []string{"--hosts", tempFile(t, recordTable), "--block-type", "AAAA"}
	r := serve(t, upstream.URL(), flags...)
	eachClient(t, func(t *testing.T, c client) {
		c.ask(t, r.addr, "table.example", dns.TypeMX).want(t, "NOERROR", "table.example. MX 10 nas.table.example.")
		c.ask(t, r.addr, "files.table.example", dns.TypeAAAA).want(t, "NOERROR",
			"files.table.example. CNAME nas.table.example.", "nas.table.example. AAAA 2001:db8::5")
		c.ask(t, r.addr, "shop.table.example", dns.TypeA, "+tcp").want(t, "NOERROR", shop, store, "site.example. A 192.0.2.1")
		c.ask(t, r.addr, "shop.table.example", dns.TypeAAAA).want(t, "NOERROR", shop, store)
		c.ask(t, r.addr, "site.example", dns.TypeAAAA).wantNegative(t, "NOERROR")
	})
	for _, query := range upstream.Queries() {
		if q := query.Msg.Question[0]; q.Qtype == dns.TypeAAAA || strings.HasSuffix(q.Name, "table.example.") {
			t.Errorf("the upstream was asked %v", q)
		}
	}

	explain := dnsrelay(t, append([]string{"explain", "shop.table.example", "--upstream", upstream.URL()}, flags...)...)
	status := explain.wait(t)
	for _, link := range []string{
		"shop.table.example A is an alias", ":6: ||store.table.example^", "site.example is sent to the default upstreams",
	} {
		if out := explain.stdout.String(); status != 0 || !strings.Contains(out, link) {
			t.Errorf("exit status %d; want 0 and %q in:\n%s", status, link, out)
		}
	}
}
