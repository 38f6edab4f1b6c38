package e2e

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestStartLogSaysWhatTheRelayDoes(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil)
	r := serve(t, upstream.URL(), "--hosts", tempFile(t, table))
	r.waitLog(t, upstream.Addr().String())
	r.waitLog(t, "rules=3")
	r.waitLog(t, "try", fmt.Sprint(r.addr.Port()))

	dig.ask(t, r.addr, "private.example", dns.TypeA)
	r.stop(t)
	if log := r.stderr.String(); strings.Contains(log, "private.example") || strings.Contains(log, "\x1b") {
		t.Error("the default log holds a name that was asked, or colour")
	}
	if out := r.stdout.String(); out != "" {
		t.Errorf("stdout = %q, want nothing", out)
	}
}

func TestDebugLogHasALinePerQuery(t *testing.T) {
	t.Parallel()
	upstream, hosts := dnstest.Start(t, dnstest.UDP, nil), tempFile(t, table)
	r := serve(t, upstream.URL(), "--hosts", hosts, "--log-level", "debug")
	for _, tt := range []struct{ name, outcome, source string }{
		{"printer.table.example", "local", hosts},
		{"ads.table.example", "blocked", hosts},
		{"far.example", "relayed", upstream.Addr().String()},
		{"far.example", "cached", "cache"},
	} {
		dig.ask(t, r.addr, tt.name, dns.TypeAAAA)
		r.waitLog(t, "client=127.0.0.1", tt.name, "AAAA", tt.outcome, tt.source, "duration=")
	}
	r.stop(t)
	if lines := r.stderr.lines("client="); len(lines) != 4 {
		t.Errorf("%d lines for 4 queries", len(lines))
	}
}

func TestTraceLogShowsEachPacketOnBothSides(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil)
	r := serve(t, upstream.URL(), "--log-level", "trace")
	conn, err := dns.Dial("udp", r.addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	query := dnstest.PackQuery("traced.example", dns.TypeA)
	if _, err := conn.Write(query); err != nil {
		t.Fatal(err)
	}
	forwarded := upstream.WaitQueries(t, 1)[0]
	r.stop(t) // which finishes the query
	answer, err := conn.ReadMsgHeader(nil)
	if err != nil {
		t.Fatal(err)
	}

	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	log := squeeze(r.stderr.String())
	for side, packet := range map[string][]byte{
		"from the client":   query,
		"to the upstream":   forwarded.Raw,
		"from the upstream": dnstest.Pack(dnstest.EchoReply(forwarded.Msg)),
		"to the client":     answer,
	} {
		if !strings.Contains(log, squeeze(hex.Dump(packet))) {
			t.Errorf("the packet %s is not in the log: %x", side, packet)
		}
	}
	if n := strings.Count(log, dnstest.EchoIPv4); n < 2 {
		t.Errorf("the answer is decoded %d times, want once for each side", n)
	}
}

func TestLogNameKeepsToOneDomainWhosePacketsShareANumber(t *testing.T) {
	t.Parallel()
	r := serve(t, dnstest.Start(t, dnstest.UDP, nil).URL(), "--log-level", "trace", "--log-name", "Watched.example")
	for _, name := range []string{"a.watched.example", "unwatched.example", "watched.example"} {
		dig.ask(t, r.addr, name, dns.TypeA)
	}
	r.stop(t)
	if strings.Contains(r.stderr.String(), "unwatched") {
		t.Error("the log has another domain")
	}
	for mark, want := range map[string]int{"TRC packet": 8, "query=1": 4, "query=2": 4, "DBG query": 2} {
		if got := len(r.stderr.lines(mark)); got != want {
			t.Errorf("%d lines with %q, want %d", got, mark, want)
		}
	}
	serve(t, "127.0.0.1:9", "--log-name", "watched.example").waitLog(t, "--log-name has no effect")
}

func TestFailingUpstreamIsLoggedOnceNotPerQuery(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.TCP, dnstest.Reset)
	r := serve(t, upstream.URL(), "--log-format", "json", "--timeout", "300ms")
	for i := range 8 {
		dig.ask(t, r.addr, fmt.Sprintf("n%d.example", i), dns.TypeA).want(t, "SERVFAIL")
	}
	r.stop(t)
	if lines := r.stderr.lines(`"WARN"`, upstream.Addr().String()); len(lines) != 1 {
		t.Errorf("%d warnings about the upstream, want 1", len(lines))
	}
}
