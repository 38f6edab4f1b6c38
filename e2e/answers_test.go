package e2e

import (
	"net"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const table = `
192.0.2.77    printer.table.example
2001:db8::77  printer.table.example
0.0.0.0       ads.table.example
`

func TestEveryTypeIsRelayedAndThenCached(t *testing.T) {
	t.Parallel()
	askAll := func(t *testing.T, c client, r *relay, options ...string) {
		t.Helper()
		for _, records := range [][]string{
			{recordA, recordOtherA}, {recordAAAA}, {recordCNAME}, {recordMX}, {recordTXT}, {recordSRV},
			{recordPTR}, {recordSOA}, {recordNS}, {recordHTTPS}, {recordUnknown},
		} {
			asked := dnstest.RR(records[0]).Header()
			c.ask(t, r.addr, asked.Name, asked.Rrtype, options...).want(t, "NOERROR", records...)
		}
		c.ask(t, r.addr, "alias.zone.example.", dns.TypeAAAA, options...).want(t, "NOERROR", recordCNAME, recordAAAA)
		c.ask(t, r.addr, "absent.zone.example.", dns.TypeA, options...).wantNegative(t, "NXDOMAIN")
		c.ask(t, r.addr, "www.zone.example.", dns.TypeMX, options...).wantNegative(t, "NOERROR")
	}
	eachClient(t, func(t *testing.T, c client) {
		throughUnbound(t, func(t *testing.T, r *relay, u *unbound) {
			askAll(t, c, r)
			if err := u.cmd.Process.Kill(); err != nil {
				t.Fatal(err)
			}
			u.wait(t)
			askAll(t, c, r, "+tcp")
		})
	})
}

func TestLargeAnswersAreTruncatedAndRetriedOverTCP(t *testing.T) {
	t.Parallel()
	throughUnbound(t, func(t *testing.T, r *relay, _ *unbound) {
		eachClient(t, func(t *testing.T, c client) {
			for _, tt := range []struct {
				records   []string
				size      string
				truncated bool
			}{
				{mediumRecords, "+noedns", true},
				{mediumRecords, "+bufsize=1232", false},
				{largeRecords, "+bufsize=4096", true},
			} {
				name := dnstest.RR(tt.records[0]).Header().Name
				overUDP := c.ask(t, r.addr, name, dns.TypeTXT, tt.size, "+ignore")
				if got := slices.Contains(overUDP.flags, "tc"); got != tt.truncated {
					t.Errorf("%s %s: TC = %v, want %v", name, tt.size, got, tt.truncated)
				}
				c.ask(t, r.addr, name, dns.TypeTXT, tt.size).want(t, "NOERROR", tt.records...)
			}
		})
	})
}

func TestTableNamesNeverGoUpstream(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil)
	r := serve(t, upstream.URL(), "--hosts", tempFile(t, table))
	eachClient(t, func(t *testing.T, c client) {
		c.ask(t, r.addr, "PRINTER.Table.example", dns.TypeA).want(t, "NOERROR", "printer.table.example. A 192.0.2.77")
		c.ask(t, r.addr, "printer.table.example", dns.TypeAAAA).want(t, "NOERROR", "printer.table.example. AAAA 2001:db8::77")
		c.ask(t, r.addr, "printer.table.example", dns.TypeHTTPS).wantNegative(t, "NOERROR")
		c.ask(t, r.addr, "77.2.0.192.in-addr.arpa", dns.TypePTR).want(t, "NOERROR", "77.2.0.192.in-addr.arpa. PTR printer.table.example.")
		for _, qtype := range []uint16{dns.TypeA, dns.TypeHTTPS} {
			blocked := c.ask(t, r.addr, "ads.table.example", qtype, "+edns")
			blocked.wantNegative(t, "NXDOMAIN")
			blocked.wantText(t, `EDE: 15\b`)
		}
	})
	if n := upstream.Stats().Queries; n != 0 {
		t.Errorf("%d queries went upstream", n)
	}
}

func TestListensOnIPv6(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		dnstest.Unavailable(t, "no IPv6 loopback: %v", err)
	}
	probe.Close()
	r := serve(t, dnstest.Start(t, dnstest.UDP, nil).URL(), "--listen", "[::1]:0")
	addr := listenAddr(t, r.waitLog(t, "listening", "[::1]"))
	for _, network := range []string{"+notcp", "+tcp"} {
		dig.ask(t, addr, "six.example", dns.TypeA, network).want(t, "NOERROR", "six.example. A "+dnstest.EchoIPv4)
	}
}

func TestDeadUpstreamMovesOnToTheNext(t *testing.T) {
	t.Parallel()
	broken, sound := dnstest.Start(t, dnstest.TCP, dnstest.Reset), dnstest.Start(t, dnstest.UDP, nil)
	r := serve(t, broken.URL(), "--upstream", sound.URL())
	for _, name := range []string{"a.example.", "b.example.", "c.example."} {
		dig.ask(t, r.addr, name, dns.TypeA).want(t, "NOERROR", name+" A "+dnstest.EchoIPv4)
	}
}

func TestUntrustedCertificateIsExplainedToTheClient(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.DoH, nil)
	failed := dig.ask(t, serve(t, upstream.URL()).addr, "a.example", dns.TypeA)
	failed.want(t, "SERVFAIL")
	failed.wantText(t, `EDE: .*--ca-file`)
	if n := upstream.Stats().Queries; n != 0 {
		t.Errorf("%d queries reached an untrusted server", n)
	}
}

func TestClientOutsideAllowFromIsRefused(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil)
	r := serve(t, upstream.URL(), "--allow-from", "192.0.2.0/24")
	got := dig.ask(t, r.addr, "a.example", dns.TypeA)
	if n := upstream.Stats().Queries; got.status != "REFUSED" || n != 0 {
		t.Errorf("got %s with %d upstream queries, want REFUSED with none", got.status, n)
	}
	r.waitLog(t, "127.0.0.1", "--allow-from")
}
