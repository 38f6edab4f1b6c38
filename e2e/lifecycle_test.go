package e2e

import (
	"net"
	"runtime"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestSIGTERMFinishesQueriesInFlight(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGTERM")
	}
	release := make(chan struct{})
	upstream := dnstest.Start(t, dnstest.TCP, dnstest.Hold(release, dnstest.Echo))
	r := serve(t, upstream.URL(), "--timeout", "15s")
	inFlight := map[string]*process{
		"udp.example.": dig.begin(t, r.addr, "udp.example.", dns.TypeA),
		"tcp.example.": dig.begin(t, r.addr, "tcp.example.", dns.TypeA, "+tcp"),
	}
	// Names are counted, not queries: the relay may ask twice, or test its connection.
	upstream.WaitUntil(t, func(dnstest.Stats) bool {
		arrived := map[string]bool{}
		for _, q := range upstream.Queries() {
			arrived[q.Name()] = true
		}
		return arrived["udp.example."] && arrived["tcp.example."]
	})

	if err := r.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	r.waitLog(t, "stopping")
	close(release)

	for name, query := range inFlight {
		readReply(t, query).want(t, "NOERROR", name+" A "+dnstest.EchoIPv4)
	}
	if status := r.wait(t); status != 0 {
		t.Errorf("exit status %d, want 0", status)
	}
}

func TestTakenPortStopsTheStart(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil).URL()
	for name, take := range map[string]func(*testing.T) string{
		"by a TCP server": func(t *testing.T) string { return dnstest.Start(t, dnstest.TCP, nil).Addr().String() },
		"by a UDP server": func(t *testing.T) string {
			conn, err := net.ListenPacket("udp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { conn.Close() })
			return conn.LocalAddr().String()
		},
		// Sockets that share a port among cores must not share it with another relay.
		"by another relay": func(t *testing.T) string { return serve(t, upstream).addr.String() },
	} {
		t.Run(name, func(t *testing.T) {
			addr := take(t)
			dnsrelay(t, "serve", "--listen", addr, "--upstream", upstream).wantFailure(t, 1, addr, "--listen")
		})
	}
}

func TestOwnAddressIsRefusedAsUpstream(t *testing.T) {
	t.Parallel()
	addr := freeAddr(t).String()
	for _, upstream := range []string{addr, "tcp://" + addr} {
		p := dnsrelay(t, "serve", "--listen", addr, "--upstream", upstream)
		if status := p.wait(t); status == 0 {
			t.Errorf("--upstream %s: exit status 0", upstream)
		}
		p.waitLog(t, addr, "own")
	}
}

func TestStartDoesNotWaitForTheUpstream(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.DoH, nil)
	upstream.SetSilent(true)
	// The time-out is longer than the test's own, so a start that waits fails.
	r := serve(t, upstream.URL(), "--hosts", tempFile(t, table), "--timeout", (dnstest.Timeout * 3 / 2).String())
	dig.ask(t, r.addr, "printer.table.example", dns.TypeA).want(t, "NOERROR", "printer.table.example. A 192.0.2.77")
}
