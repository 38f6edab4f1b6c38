package transport

import (
	"strings"
	"testing"
)

func TestAddressForms(t *testing.T) {
	for in, want := range map[string]string{
		"192.0.2.1": "udp://192.0.2.1", "192.0.2.1:54": "udp://192.0.2.1:54", "192.0.2.1#54": "udp://192.0.2.1:54",
		"2001:db8::53": "udp://[2001:db8::53]", "[2001:db8::1]": "udp://[2001:db8::1]",
		"[2001:db8::1]:54": "udp://[2001:db8::1]:54", "2001:db8::1#54": "udp://[2001:db8::1]:54",
		"::ffff:192.0.2.1": "udp://192.0.2.1", "udp://[fe80::1%25eth0]": "udp://[fe80::1%eth0]",
		"TCP://DNS.test./": "tcp://dns.test", "https://dns.test": "https://dns.test/dns-query",
		"tls://dns.test:853": "tls://dns.test", "quic://[2001:db8::1]:853": "quic://[2001:db8::1]", "quic://dns.test:53": "quic://dns.test:53",
		"tls://192.0.2.1#DNS.test.": "tls://192.0.2.1#dns.test", "quic://[2001:db8::1]:54#dns.test": "quic://[2001:db8::1]:54#dns.test",
		"192.0.2.1@853#dns.test": "tls://192.0.2.1#dns.test", "2001:db8::1@54#dns.test": "tls://[2001:db8::1]:54#dns.test",
		"192.0.2.1#dns.test": "tls://192.0.2.1#dns.test", "[2001:db8::1]:54#dns.test": "tls://[2001:db8::1]:54#dns.test",
		"192.0.2.1@54": "udp://192.0.2.1:54", "tls://192.0.2.1@853": "tls://192.0.2.1", "tls://192.0.2.1#54": "tls://192.0.2.1:54",
		"h3://dns.test:443": "h3://dns.test/dns-query", "h3://me:secret@dns.test/secret": "h3://dns.test/...",
		"https://me:secret@dns.test:8443/secret?secret": "https://dns.test:8443/...",
	} {
		if got, err := ParseAddress(in); err != nil || got.String() != want {
			t.Errorf("ParseAddress(%q) = %v, %v; want %s", in, got, err, want)
		}
	}
	for in, want := range map[string]string{
		"dns.test": "https://dns.test/dns-query", "dns.test:8443": "https://dns.test:8443/dns-query",
		"dns.test/a{?dns}": "https://dns.test/a", "2001:db8::1": "https://[2001:db8::1]/dns-query",
		"https://me:p%40ss@dns.test/?k=v": "https://me:p%40ss@dns.test/?k=v",
	} {
		if got, err := ParseDoH(in); err != nil || got.url() != want {
			t.Errorf("ParseDoH(%q) = %s, %v; want %s", in, got.url(), err, want)
		}
	}
}

func TestBadAddressIsExplainedWithoutItsSecrets(t *testing.T) {
	for in, want := range map[string]string{
		"": "empty", "dns.test": "needs a protocol", "ftp://dns.test": "not supported", "tls://dns.test/secret": "only a host", "udp://": "missing",
		"192.0.2.256": "not a valid IP", "192.0.2.1:0": "port", "192.0.2.1#65536": "port", "0.0.0.0": "one server",
		"udp://<b>": "host name", "dns.test/secret": "only a host", "[/a.test/]192.0.2.1": "prefix",
		"192.0.2.1@853": "tls://", "udp://192.0.2.1#dns.test": "tls://", "tls://a.test#b.test": "follow an IP", "192.0.2.1#": "port",
		"tls://me:secret@192.0.2.1#dns.test": "only a host", "tls://192.0.2.1#dns.test/secret": "only a host",
		"https://secret:a/b@dns.test": "password", "https://dns.test/secret%zz": "not valid", strings.Repeat("a", 3000): "longer",
	} {
		_, err := ParseAddress(in)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("ParseAddress(%.40q): %v; want an error with %q", in, err, want)
		}
	}
	if _, err := ParseDoH("http://dns.test"); err == nil {
		t.Error("DoH without TLS was accepted")
	}
}

func TestFingerprintsTellAddressesApart(t *testing.T) {
	seen := map[string]string{}
	for _, text := range []string{
		"192.0.2.1", "192.0.2.1:853", "tcp://192.0.2.1", "tls://192.0.2.1", "quic://192.0.2.1",
		"tls://dns.test", "tls://192.0.2.1#dns.test", "tls://192.0.2.2#dns.test",
		newStamp(stampDoT, "", nil, "dns.test:54"), newStamp(stampDoT, "", [][]byte{make([]byte, 32)}, "dns.test:54"),
		"https://192.0.2.1", "h3://192.0.2.1", "https://192.0.2.1/mine", "https://me:secret@192.0.2.1",
	} {
		sum := mustParse(t, text).Fingerprint()
		if other, ok := seen[sum]; ok {
			t.Errorf("%s passes for %s", text, other)
		}
		seen[sum] = text
	}
}
