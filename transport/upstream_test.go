package transport

import (
	"bytes"
	"context"
	"errors"
	"log"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func mustParse(t testing.TB, s string) Address {
	t.Helper()
	addr, err := ParseAddress(s)
	if err != nil {
		t.Fatal(err)
	}
	return addr
}

func openUpstream(t testing.TB, address string, opts Options) *Upstream {
	t.Helper()
	u, err := New(mustParse(t, address), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { u.Close() })
	return u
}

func (u *Upstream) server() *serverSession { return (*u.session.Load()).(*serverSession) }

func askWithin(timeout time.Duration, tr Transport, name string) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_, err := tr.Exchange(ctx, dnstest.PackQuery(name, dns.TypeA))
	return err
}

func wantEcho(t *testing.T, tr Transport, name string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
	defer cancel()
	query := dnstest.PackQuery(name, dns.TypeA)
	reply, err := tr.Exchange(ctx, query)
	if err != nil {
		t.Errorf("asking for %s: %v", name, err)
		return
	}
	m := dnstest.Unpack(reply)
	if !bytes.Equal(reply[:2], query[:2]) || m.Question[0].Name != name || len(m.Answer) != 1 || !strings.HasSuffix(m.Answer[0].String(), dnstest.EchoIPv4) {
		t.Errorf("asking for %s gave\n%v", name, m)
	}
}

type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestOwnAddressIsRefused(t *testing.T) {
	opts := Options{IsSelf: func(a netip.AddrPort) bool { return a == netip.MustParseAddrPort("127.0.0.1:53") }}
	for _, s := range []string{"127.0.0.1", "::ffff:127.0.0.1", "tcp://localhost"} {
		if _, err := New(mustParse(t, s), opts); err == nil || !strings.Contains(err.Error(), "own address") {
			t.Errorf("%s: %v", s, err)
		}
	}
	openUpstream(t, "127.0.0.1:54", opts)
	opts.Bootstrap = []Address{mustParse(t, "127.0.0.1")}
	if _, err := New(mustParse(t, "udp://dns.test"), opts); err == nil {
		t.Error("the relay was accepted as its own bootstrap server")
	}
}

func TestFailureIsLoggedOncePerChange(t *testing.T) {
	t.Parallel()
	server, lines := dnstest.Start(t, dnstest.UDP, dnstest.Drop), make(logLines, 100)
	u := openUpstream(t, server.URL(), Options{Logger: slog.New(slog.NewTextHandler(lines, nil))})
	for range 5 {
		err := askWithin(10*time.Millisecond, u, "a.test.")
		if !errors.Is(err, context.DeadlineExceeded) || !strings.HasPrefix(err.Error(), server.URL()) {
			t.Fatal(err)
		}
	}
	dnstest.Eventually(t, "the failure is logged", func() bool { return len(lines) > 0 })
	server.SetHandler(nil)
	wantEcho(t, u, "a.test.")
	wantEcho(t, u, "b.test.")
	if len(lines) != 2 || !strings.Contains(<-lines, "is failing") || !strings.Contains(<-lines, "works again") {
		t.Error("want one line for the failure and one for the recovery")
	}
}

func TestSlowNameLeavesAnUpstreamHealthy(t *testing.T) {
	t.Parallel()
	server, lines := dnstest.Start(t, dnstest.UDP, dnstest.ForName("slow.test.", dnstest.Drop, dnstest.Echo)), make(logLines, 100)
	u := openUpstream(t, server.URL(), Options{Logger: slog.New(slog.NewTextHandler(lines, nil))})
	for range 5 {
		if err := askWithin(10*time.Millisecond, u, "slow.test."); err == nil {
			t.Fatal("a dropped query was answered")
		}
		dnstest.Eventually(t, "the probe is answered", u.health.isHealthy)
	}
	if len(lines) > 0 {
		t.Error(<-lines)
	}
}

// isHealthy reports whether the upstream has no probe unanswered.
func (h *health) isHealthy() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.suspicion == nil
}

func TestOtherQUICProtocolIsExplained(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.DoH3, nil)
	u := openUpstream(t, "quic://"+server.Addr().String(), Options{Roots: dnstest.Roots()})
	if err := askWithin(dnstest.Timeout, u, "a.test."); err == nil || !strings.Contains(err.Error(), "not doq") {
		t.Error(err)
	}
}

// quic-go warns once in a process, and this runs before the parallel tests.
func TestQUICLogsNothing(t *testing.T) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	u := openUpstream(t, dnstest.Start(t, dnstest.DoQ, nil).URL(), Options{Roots: dnstest.Roots()})
	if wantEcho(t, u, "a.test."); logged.Len() > 0 {
		t.Errorf("logged %q", &logged)
	}
}
