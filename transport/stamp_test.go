package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const stampPlain, stampDNSCrypt, stampDoH, stampDoT, stampDoQ = 0, 1, 2, 3, 4

// newStamp encodes a stamp. The fields follow the hashes.
func newStamp(kind byte, endpoint string, hashes [][]byte, fields ...string) string {
	data := append([]byte{kind, 1, 0, 0, 0, 0, 0, 0, 0, byte(len(endpoint))}, endpoint...)
	if len(hashes) == 0 && kind != stampPlain {
		hashes = [][]byte{nil}
	}
	for i, hash := range hashes {
		length := byte(len(hash))
		if i < len(hashes)-1 {
			length |= 0x80
		}
		data = append(append(data, length), hash...)
	}
	for _, field := range fields {
		data = append(append(data, byte(len(field))), field...)
	}
	return "sdns://" + base64.RawURLEncoding.EncodeToString(data)
}

func TestStampForms(t *testing.T) {
	for _, c := range []struct{ stamp, shown, server string }{
		{"sdns://AAEAAAAAAAAACTEyNy4wLjAuMQ", "udp://127.0.0.1", "127.0.0.1:53"},
		{
			"sdns://AgMAAAAAAAAABzkuOS45LjkgKhX11qy258CQGt5Ou8dDsszUiQMrRuFkLwaTaDABJYoSZG5zOS5xdWFkOS5uZXQ6NDQzCi9kbnMtcXVlcnk",
			"https://dns9.quad9.net/dns-query", "9.9.9.9:443",
		},
		{newStamp(stampPlain, "[2001:db8::1]:54", nil), "udp://[2001:db8::1]:54", "[2001:db8::1]:54"},
		{newStamp(stampDoT, "[2001:db8::1]", nil, "dns.test:54"), "tls://[2001:db8::1]:54#dns.test", "[2001:db8::1]:54"},
		{newStamp(stampDoT, "192.0.2.1", nil, "192.0.2.1"), "tls://192.0.2.1", "192.0.2.1:853"},
		{newStamp(stampDoQ, ":54", nil, "dns.test", "192.0.2.53"), "quic://dns.test:54", ""},
		{newStamp(stampDoH, "192.0.2.1:8443", nil, "dns.test:443", "/secret"), "https://dns.test:8443/...", "192.0.2.1:8443"},
	} {
		a, server := mustParse(t, c.stamp), ""
		if endpoint, ok := a.AddrPort(); ok {
			server = endpoint.String()
		}
		if a.String() != c.shown || server != c.server {
			t.Errorf("%s is %s at %q, want %s at %q", c.stamp, a, server, c.shown, c.server)
		}
		if _, err := ParseDoH(c.stamp); (err == nil) != strings.HasPrefix(c.shown, "https") {
			t.Errorf("ParseDoH of %s: %v", c.shown, err)
		}
	}
}

func TestBadStampIsExplained(t *testing.T) {
	whole := newStamp(stampDoH, "192.0.2.1", nil, "dns.test", "/secret")
	for stamp, want := range map[string]string{
		"sdns://": "damaged", "sdns://dns.test": "damaged", whole[:len(whole)-4]: "damaged", whole + "AAAAAAAA": "damaged",
		newStamp(stampDNSCrypt, "192.0.2.1", nil): "DNSCrypt", newStamp(0x05, "", nil): "Oblivious DoH",
		newStamp(0x81, "", nil): "relay", newStamp(0x33, "", nil): "0x33",
		newStamp(stampPlain, "dns.test", nil):                      "not an IP address",
		newStamp(stampDoT, "192.0.2.1", nil, ""):                   "host is missing",
		newStamp(stampDoT, "192.0.2.1:0", nil, "dns.test"):         "port",
		newStamp(stampDoT, "", [][]byte{{1, 2}}, "dns.test"):       "SHA-256",
		newStamp(stampDoH, "", nil, "dns.test", "/secret\r\nA: b"): "not valid",
	} {
		_, err := ParseAddress(stamp)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v; want an error with %q", stamp, err, want)
		}
	}
}

func TestStampsAddressAndHashesAreHonoured(t *testing.T) {
	pin := func(ca *dnstest.CA) []byte {
		hash := sha256.Sum256(ca.Certificate().RawTBSCertificate)
		return hash[:]
	}
	// The server also sends a certificate that has no part in its chain.
	stranger, cert := dnstest.NewCA(), dnstest.DefaultCA().Issue(dnstest.Hostname)
	cert.Certificate = append(cert.Certificate, stranger.Certificate().Raw)

	for protocol, kind := range map[dnstest.Protocol]byte{dnstest.DoH: stampDoH, dnstest.DoT: stampDoT, dnstest.DoQ: stampDoQ} {
		t.Run(string(protocol), func(t *testing.T) {
			server := dnstest.StartWith(t, dnstest.Options{Protocol: protocol, Certificate: cert})
			open := func(hashes ...[]byte) *Upstream {
				fields := []string{dnstest.Hostname}
				if kind == stampDoH {
					fields = append(fields, "/dns-query")
				}
				return openUpstream(t, newStamp(kind, server.Addr().String(), hashes, fields...), Options{Roots: dnstest.Roots()})
			}
			err := askWithin(dnstest.Timeout, open(pin(stranger)), "a.example.")
			if err == nil || !strings.Contains(err.Error(), "stamp's hashes") || server.Stats().Queries > 0 {
				t.Errorf("with a wrong hash: %v, after %d queries", err, server.Stats().Queries)
			}
			pinned := open(pin(stranger), pin(dnstest.DefaultCA()))
			wantEcho(t, pinned, "a.example.")
			server.CloseConns()
			wantEcho(t, pinned, "resumed.example.")
		})
	}
}

func TestNameAfterAnAddressIsWhatTheCertificateMustProve(t *testing.T) {
	start := func(cert *tls.Certificate) string {
		return dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.DoT, Certificate: cert}).URL() + "#" + dnstest.Hostname
	}
	opts := Options{Roots: dnstest.Roots()}
	address := start(dnstest.DefaultCA().Issue(dnstest.Hostname))
	wantEcho(t, openUpstream(t, address, opts), "a.example.")

	err := askWithin(dnstest.Timeout, openUpstream(t, start(dnstest.DefaultCA().Issue("127.0.0.1")), opts), "a.example.")
	if err == nil || !strings.Contains(err.Error(), "another name") {
		t.Errorf("a certificate for the address alone: %v", err)
	}

	proxy := dnstest.StartProxy(t, "socks5", "")
	if opts.Proxy, err = ParseProxy(proxy.URL()); err != nil {
		t.Fatal(err)
	}
	wantEcho(t, openUpstream(t, address, opts), "a.example.")
	if target := proxy.Targets()[0]; !strings.HasPrefix(target, "127.0.0.1:") {
		t.Errorf("the proxy was asked for %s", target)
	}
}
