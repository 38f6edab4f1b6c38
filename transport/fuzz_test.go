//go:build unix

package transport

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
)

const fuzzSecret = "hunter2"

// checkShown fails if text, which users will see, has the secret or could drive a terminal.
func checkShown(t *testing.T, text string) {
	t.Helper()
	if strings.Contains(text, fuzzSecret) || strings.ContainsFunc(text, unicode.IsControl) {
		t.Fatalf("shows %q", text)
	}
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{
		"9.9.9.9#53", "[2620:fe::fe]:53", "fe80::1%eth0", "tls://Dns.Example.:8853/", "quic://[fe80::1%25en0]", "dns.example",
		"https://u:p%2F@dns.example:8443/a/b?c=d{&dns}", "h3://[::ffff:1.2.3.4]", "socks5h://u:p@[::1]", "http://proxy:3128/",
		"::1@853#dns.example", newStamp(stampDoH, "[::1]:8443", [][]byte{make([]byte, 32)}, "dns.example", "/q", "192.0.2.1"),
	} {
		f.Add(seed)
	}
	path := filepath.Join(f.TempDir(), "resolv.conf")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), fuzzSecret) {
			t.Skip()
		}
		for _, text := range []string{text, "https://u:" + fuzzSecret + "@" + text, "socks5://u:" + fuzzSecret + "@" + text, "https://h/" + text + fuzzSecret} {
			checkAddress(t, text, ParseAddress)
			checkAddress(t, text, ParseDoH)
			checkProxyURL(t, text)
		}
		if a, err := ParseAddress(text); err == nil {
			checkNameServerLine(t, path, text, a)
		}
	})
}

func checkAddress(t *testing.T, text string, parse func(string) (Address, error)) {
	a, err := parse(text)
	if err != nil {
		checkShown(t, err.Error())
		return
	}
	checkShown(t, a.String())
	if a.pins != "" || a.ip.IsValid() && a.path != "" {
		return // only a stamp can say that
	}
	whole := a.String()
	if a.path != "" {
		u, err := url.Parse(a.url())
		if err != nil || u.Hostname() != a.Host() {
			t.Fatalf("%q: net/url reads %q as %v, %v", text, a.url(), u, err)
		}
		whole = a.scheme + strings.TrimPrefix(a.url(), schemeHTTPS)
	}
	if again, err := ParseAddress(whole); len(whole) <= maxAddressSize && (err != nil || again != a) {
		t.Fatalf("%q is %#v, but %q is %#v, %v", text, a, whole, again, err)
	}
}

func checkProxyURL(t *testing.T, text string) {
	p, err := ParseProxy(text)
	if err != nil {
		checkShown(t, err.Error())
		return
	}
	checkShown(t, p.String())
	if again, err := ParseProxy(p.String()); len(p.String()) <= maxAddressSize && (err != nil || again.server != p.server || again.login != nil) {
		t.Fatalf("%q is %v, which is %v, %v", text, p, again, err)
	}
}

// checkNameServerLine hides the address among other lines of a resolv.conf.
func checkNameServerLine(t *testing.T, path, noise string, a Address) {
	server, isIP := a.AddrPort()
	if !isIP {
		return
	}
	if err := os.WriteFile(path, []byte(noise+"\nnameserver\t"+a.endpoint().Host()+" # "+strings.TrimSpace(noise)), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := readNameServers([]string{path}); len(got) != 1 || got[0] != server.Addr() {
		t.Fatalf("%q gives %v", noise, got)
	}
}
