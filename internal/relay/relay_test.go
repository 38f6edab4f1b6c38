package relay

import (
	"bytes"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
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
	cmd := new(cobra.Command)
	settings := config.Bind(cmd)
	if err := cmd.ParseFlags(append(flags, "--listen=127.0.0.1:0", "--timeout=20s")); err != nil {
		t.Fatal(err)
	}
	cfg, err := settings.Load()
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// start runs a relay, and returns a function that asks it for an address.
func start(t *testing.T, logTo io.Writer, flags ...string) func(name string) *dns.Msg {
	t.Helper()
	cfg := load(t, flags...)
	log, err := logging.New(logTo, cfg.Log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	r, err := Start(cfg, log, Options{})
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

func TestPrivateUpstreams(t *testing.T) {
	table := func(name wire.Name) []netip.Addr {
		private, public := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("192.0.2.1")
		return map[string][]netip.Addr{"router.example": {private}, "mixed.example": {private, public}}[name.String()]
	}
	for text, want := range map[string]bool{
		"192.168.1.1": true, "[::1]:5353": true, "tcp://localhost": true, "https://Router.example": true,
		"192.0.2.1": false, "https://mixed.example": false, "https://unknown.lan": false, "tcp://notlocalhost": false,
	} {
		addr, err := transport.ParseAddress(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := isPrivate(addr, table); got != want {
			t.Errorf("%s: private is %v", text, got)
		}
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

func TestRootsAsPeopleSaveThem(t *testing.T) {
	ca := dnstest.DefaultCA()
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(ca.PEM())
	for name, data := range map[string][]byte{
		"PEM": ca.PEM(), "DER": ca.Certificate().Raw, "UTF-16": utf16,
		"BOM and CRLF": append([]byte("\ufeff"), bytes.ReplaceAll(ca.PEM(), []byte("\n"), []byte("\r\n"))...),
	} {
		if roots, err := readRoots(tempFile(t, data)); err != nil || len(roots) != 1 || !roots[0].Equal(ca.Certificate()) {
			t.Errorf("%s: %d roots, %v", name, len(roots), err)
		}
	}
}

func TestShellWordsSurviveTheShell(t *testing.T) {
	shell, err := exec.LookPath("/bin/sh")
	if err != nil {
		t.Skip(err)
	}
	for _, word := range []string{"[::1]:53", "/my programs/it's/$HOME/dnsrelay", "127.0.0.1:53"} {
		if out, err := exec.Command(shell, "-c", "printf %s "+shellWord(word)).Output(); err != nil || string(out) != word {
			t.Errorf("%s came out as %s, %v", word, out, err)
		}
	}
}
