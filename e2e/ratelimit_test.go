//go:build unix

package e2e

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// connectFrom needs loopback to have the source address, which it has on Linux.
func connectFrom(t *testing.T, network, source string, server netip.AddrPort) *dns.Conn {
	t.Helper()
	probe, err := net.ListenPacket("udp", source+":0")
	if err != nil {
		dnstest.Unavailable(t, "cannot send from %s: %v", source, err)
	}
	probe.Close()
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(source)}}
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(source)}
	}
	conn, err := dialer.DialContext(t.Context(), network, server.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &dns.Conn{Conn: conn}
}

// rcodesOf asks n times in turn, and counts the replies by their rcode.
func rcodesOf(t *testing.T, conn *dns.Conn, n int) map[int]int {
	t.Helper()
	rcodes := map[int]int{}
	for range n {
		reply, _, err := (&dns.Client{Timeout: dnstest.Timeout}).ExchangeWithConn(dnstest.NewQuery("localhost.", dns.TypeA), conn)
		if err != nil {
			t.Fatal(err)
		}
		rcodes[reply.Rcode]++
	}
	return rcodes
}

// mostAllowed is what a limit of one a second lets through, however slow the machine.
func mostAllowed(since time.Time) int { return 1 + int(time.Since(since)/time.Second) }

func TestOverTheRateLimitUDPIsDroppedAndTCPRefused(t *testing.T) {
	t.Parallel()
	const burst = 50
	r := serve(t, dnstest.Start(t, dnstest.UDP, nil).URL(), "--rate-limit", "1")
	udp, tcp := connectFrom(t, "udp", "127.0.0.2", r.addr), connectFrom(t, "tcp", "127.0.0.2", r.addr)
	start := time.Now()
	for range burst {
		if err := udp.WriteMsg(dnstest.NewQuery("localhost.", dns.TypeA)); err != nil {
			t.Fatal(err)
		}
	}
	r.waitLog(t, "--rate-limit", "router", "client=127.0.0.2")
	rcodes := rcodesOf(t, tcp, burst)
	if other := rcodesOf(t, connectFrom(t, "udp", "127.0.0.1", r.addr), 1); other[dns.RcodeSuccess] != 1 {
		t.Errorf("another client got the rcodes %v", other)
	}
	r.stop(t) // so every reply has been sent
	allowed := mostAllowed(start)

	if rcodes[dns.RcodeRefused] < burst-allowed {
		t.Errorf("over TCP, the rcodes are %v; want all but %d REFUSED", rcodes, allowed)
	}
	replies := 0
	for ; ; replies++ {
		_ = udp.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		if _, err := udp.ReadMsg(); err != nil {
			break
		}
	}
	if replies > allowed {
		t.Errorf("%d replies over UDP, want %d at most", replies, allowed)
	}
}

func TestAReloadChangesTheRateLimitAndKeepsAnUnchangedOne(t *testing.T) {
	t.Parallel()
	const burst = 20
	upstream := "upstream: " + dnstest.Start(t, dnstest.UDP, nil).URL() + "\n"
	r := serveFile(t, upstream)
	conn := connectFrom(t, "tcp", "127.0.0.1", r.addr)
	wantAll := func(settings string) {
		t.Helper()
		r.reload(t, upstream+settings)
		if rcodes := rcodesOf(t, conn, burst); rcodes[dns.RcodeSuccess] != burst {
			t.Errorf("with %q, the rcodes are %v", settings, rcodes)
		}
	}
	wantAll("")

	start, answered := time.Now(), 0
	for range burst {
		r.reload(t, upstream+"rate-limit: 1")
		answered += rcodesOf(t, conn, 1)[dns.RcodeSuccess]
	}
	if allowed := mostAllowed(start); answered < 1 || answered > allowed {
		t.Errorf("%d answers between reloads, want 1 to %d", answered, allowed)
	}
	wantAll("rate-limit: 20")
	wantAll("rate-limit: off")
}

func TestCheckRefusesABadRateLimit(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"-1", "0.5", "10/s", "1000001"} {
		dnsrelay(t, "check", "--upstream", "127.0.0.1:5300", "--rate-limit="+limit).wantFailure(t, 2, "--rate-limit", "queries a second")
	}
}
