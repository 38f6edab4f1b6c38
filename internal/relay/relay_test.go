package relay

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func tempFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, flags ...string) *config.Config {
	t.Helper()
	return configtest.Load(t, append(flags, "--timeout=20s")...)
}

// start runs a relay, and returns a function that asks it for an address.
func start(t *testing.T, logTo io.Writer, flags ...string) func(name string) *dns.Msg {
	t.Helper()
	cfg := load(t, flags...)
	r, err := Start(cfg, configtest.Logger(t, logTo, cfg), Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Stop(); err != nil {
			t.Error(err)
		}
	})
	return func(name string) *dns.Msg {
		client := dns.Client{Timeout: dnstest.Timeout}
		reply, _, err := client.Exchange(dnstest.NewQuery(name, dns.TypeA), r.Addrs()[0].String())
		if err != nil {
			t.Fatal(err)
		}
		return reply
	}
}

func TestAnUpstreamNamedInATableIsReachedAndHearsPrivateNames(t *testing.T) {
	upstream := dnstest.Start(t, dnstest.DoH, dnstest.Echo)
	ask := start(t, io.Discard, "--doh", upstream.URLWithHost(dnstest.Hostname), "--ca-file", dnstest.CAFile(t),
		"--hosts", tempFile(t, []byte("127.0.0.1 "+dnstest.Hostname)))
	if reply := ask("printer.lan."); len(reply.Answer) != 1 {
		t.Errorf("got %v", reply)
	}
}

func TestALogThatNobodyReadsStallsNoAnswer(t *testing.T) {
	reader, writer := io.Pipe()
	defer reader.Close()
	ask := start(t, writer, "--upstream", dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL(), "--log-level=trace")
	for range 1500 { // more than the log's queue holds
		if reply := ask("a.example."); len(reply.Answer) != 1 {
			t.Fatalf("got %v", reply)
		}
	}
}

func TestShellWordsSurviveTheShell(t *testing.T) {
	shell := dnstest.Program(t, "sh")
	for _, word := range []string{"[::1]:53", "/my programs/it's/$HOME/dnsrelay", "127.0.0.1:53"} {
		if out, err := exec.Command(shell, "-c", "printf %s "+shellWord(word)).Output(); err != nil || string(out) != word {
			t.Errorf("%s came out as %s, %v", word, out, err)
		}
	}
}

func TestOnlyAZoneThatWasNotFoundIsWarnedOf(t *testing.T) {
	for tz, want := range map[string]bool{"": false, ":UTC": false, "UTC0": false, "Berlin": true, "CET-1CEST,M3.5.0,M10.5.0/3": true} {
		if isUnknownZone(tz, time.UTC) != want || isUnknownZone(tz, time.FixedZone("Europe/Berlin", 3600)) {
			t.Errorf("%q: want %t, and that only under UTC", tz, want)
		}
	}
}

func TestRebindProtectionSparesRoutes(t *testing.T) {
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 60 A 10.0.0.7")).URL()
	ask := start(t, io.Discard, "--rebind-protection", "-u", upstream, "-u", "[/corp.example/]"+upstream)
	if public, routed := ask("a.example."), ask("a.corp.example."); len(public.Answer) != 0 || len(routed.Answer) != 1 {
		t.Errorf("got %v and %v", public, routed)
	}
}

func TestTheCacheOutlivesARestartUnderTheSameUpstreams(t *testing.T) {
	first, other := dnstest.Start(t, dnstest.UDP, nil), dnstest.Start(t, dnstest.UDP, dnstest.Rcode(dns.RcodeNameError))
	dir := t.TempDir()
	run := func(name string, upstream *dnstest.Server, rcode int) {
		t.Run(name, func(t *testing.T) {
			if reply := start(t, io.Discard, "--state-dir", dir, "-u", upstream.URL())("a.example."); reply.Rcode != rcode {
				t.Errorf("got %v", reply)
			}
		})
	}
	run("first", first, dns.RcodeSuccess)
	first.SetHandler(dnstest.Rcode(dns.RcodeNameError))
	run("again", first, dns.RcodeSuccess)
	run("other upstream", other, dns.RcodeNameError)
}
