//go:build unix

package e2e

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const kidsSettings = "clients:\n  - {name: kids, match: [\"id:kim\", 127.0.0.2], block: [games.example]}\n"

func serveKids(t *testing.T, flags ...string) *adminRelay {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	flags = append(flags, newPair(t, dnstest.Hostname, "*."+dnstest.Hostname, "127.0.0.1").flags()...)
	for _, scheme := range encryptedSchemes {
		flags = append(flags, "--listen", scheme+"://127.0.0.1:0")
	}
	s := serveWithAdmin(t, append(flags, "--allow-from", "127.0.0.0/30")...)
	s.addSettings(t, kidsSettings)
	s.run(t, "reload", "")
	return s
}

func wantStatus(t *testing.T, want string, at netip.AddrPort, options ...string) {
	t.Helper()
	if got := kdig.ask(t, at, "games.example.", dns.TypeA, options...).status; got != want {
		t.Errorf("with %q: %s, want %s", options, got, want)
	}
}

func TestAnIDPicksRulesAndGrantsNoAccess(t *testing.T) {
	s := serveKids(t)
	ca := "+tls-ca=" + dnstest.CAFile(t)
	for _, scheme := range []string{"tls", "https", "quic"} {
		at := encryptedAddr(t, s.process, scheme)
		wantStatus(t, "NXDOMAIN", at, ca, "+tls-hostname=Kim.dns.test", "+"+scheme)
		wantStatus(t, "NOERROR", at, ca, "+tls-hostname=dns.test", "+"+scheme)
		wantStatus(t, "NXDOMAIN", at, ca, "+tls-hostname=made-up.dns.test", "+"+scheme, "-b", "127.0.0.2")
		wantStatus(t, "REFUSED", at, ca, "+tls-hostname=kim.dns.test", "+"+scheme, "-b", "127.0.0.9")
	}
	wantStatus(t, "NXDOMAIN", encryptedAddr(t, s.process, "https"), ca, "+tls-hostname=dns.test", "+https=/dns-query/KIM")

	// kdig has no HTTP/3.
	port := encryptedAddr(t, s.process, "h3").Port()
	for url, want := range map[string]int{
		"h3://dns.test:%d/dns-query/kim": dns.RcodeNameError, "h3://kim.dns.test:%d/dns-query": dns.RcodeNameError, "h3://dns.test:%d/dns-query": dns.RcodeSuccess,
	} {
		addr, err := transport.ParseAddress(fmt.Sprintf(url, port))
		if err != nil {
			t.Fatal(err)
		}
		up, err := transport.New(addr, transport.Options{Roots: dnstest.Roots(), Hosts: func(wire.Name) []netip.Addr { return []netip.Addr{s.addr.Addr()} }})
		if err != nil {
			t.Fatal(err)
		}
		defer up.Close()
		if reply, err := up.Exchange(t.Context(), dnstest.PackQuery("games.example.", dns.TypeA)); err != nil || dnstest.Parse(t, reply).Rcode != want {
			t.Errorf("%s: %x, %v", url, reply, err)
		}
	}
}

func TestATrustedNginxNamesItsClients(t *testing.T) {
	s := serveKids(t)
	cert, key := loopbackPair(t)
	backend := encryptedAddr(t, s.process, "https")
	location := fmt.Sprintf("location /dns-query { proxy_pass https://%s; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }", backend)
	nginx := startPeer(t, "nginx/", func(at netip.AddrPort) *process {
		config := fmt.Sprintf(nginxDoHConfig, at, cert, key, backend, t.TempDir(), location)
		return launch(t, dnstest.Program(t, "nginx"), "-e", "stderr", "-c", tempFile(t, config))
	})
	wantStatus(t, "NOERROR", nginx, "+https", "-b", "127.0.0.2")

	s.addSettings(t, kidsSettings+"trusted-proxy: 127.0.0.1\n")
	s.run(t, "reload", "")
	wantStatus(t, "NXDOMAIN", nginx, "+https", "-b", "127.0.0.2")
	wantStatus(t, "NOERROR", nginx, "+https", "-b", "127.0.0.3")
	wantStatus(t, "NXDOMAIN", nginx, "+https=/dns-query/kim", "-b", "127.0.0.3")
	wantStatus(t, "REFUSED", nginx, "+https", "-b", "127.0.0.9")
}
