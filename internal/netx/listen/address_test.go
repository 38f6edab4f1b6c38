package listen

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestAddressFormsAsPeopleTypeThem(t *testing.T) {
	for in, want := range map[string]string{
		":53":                             "0.0.0.0:53 [::]:53?",
		"*:53":                            "0.0.0.0:53 [::]:53?",
		"[::]:53":                         "[::]:53 0.0.0.0:53?",
		"0.0.0.0:53":                      "0.0.0.0:53",
		"127.0.0.1":                       "127.0.0.1:53",
		"::1 [::1] [::1]:53":              "[::1]:53",
		"LocalHost:1053":                  "127.0.0.1:1053 [::1]:1053?",
		"localhost ::1":                   "127.0.0.1:53 [::1]:53",
		"[::ffff:10.0.0.1]:54":            "10.0.0.1:54",
		"fe80::1%eth0 [fe80::1%eth1]:53":  "[fe80::1%eth0]:53 [fe80::1%eth1]:53",
		"0.0.0.0:53 [::]:53":              "0.0.0.0:53 [::]:53",
		"127.0.0.1 ::1 :53 10.0.0.1":      "0.0.0.0:53 [::]:53",
		"127.0.0.1:54 0.0.0.0 127.0.0.1 ": "127.0.0.1:54 0.0.0.0:53",
	} {
		addrs := parseAll(t, in)
		var got []string
		for _, e := range Endpoints(addrs) {
			got = append(got, e.String()+map[bool]string{true: "?"}[e.optional])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q binds %v, want %s", in, got, want)
		}
		if again := parseAll(t, addrs[0].String())[0]; again != addrs[0] {
			t.Errorf("%q does not survive String: %v", in, again)
		}
	}
}

func TestBadAddressNamesItsCause(t *testing.T) {
	for in, want := range map[string]string{
		"": "such as", "1053": "127.0.0.1:1053", "udp://:53": "without a scheme", "127.0.0.1:": "port", ":65536": "port",
		":-1": "port", "[]": "brackets", "tls://[]:853": "brackets", "example.com:53": "IP address", "[::1": "IP address", "[fe80::1]:53": "interface", "224.0.0.251": "multicast",
	} {
		if _, err := ParseAddress(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseAddress(%q): %v, want %q", in, err, want)
		}
	}
}

func TestIsSelf(t *testing.T) {
	check := func(addrs []Address, want bool, targets string) {
		t.Helper()
		for target := range strings.FieldsSeq(targets) {
			if IsSelf(addrs)(netip.MustParseAddrPort(target)) != want {
				t.Errorf("listening on %v, IsSelf(%s) = %v", addrs, target, !want)
			}
		}
	}
	check(DefaultAddresses(), true, "127.0.0.1:53 [::1]:53 [::ffff:127.0.0.1]:53 0.0.0.0:53 [::]:53")
	check(DefaultAddresses(), false, "127.0.0.53:53 127.0.0.1:54")
	check(parseAll(t, "0.0.0.0"), false, "[::1]:53 203.0.113.77:53")
	check(parseAll(t, ":53"), true, "127.0.0.53:53 [::1]:53")
	own, _ := net.InterfaceAddrs()
	for _, addr := range own {
		check(parseAll(t, ":53"), true, fmt.Sprint(&net.UDPAddr{IP: addr.(*net.IPNet).IP, Port: 53}))
	}
}

func TestEncryptedAddresses(t *testing.T) {
	for in, want := range map[string]string{
		"tls://127.0.0.1": "tls://127.0.0.1:853", "QUIC://[::1]": "quic://[::1]:853",
		"https://*/dns-query": "https://:443", "h3://localhost:8443/": "h3://localhost:8443",
	} {
		if a := parseAll(t, in)[0]; a.String() != want || !strings.HasPrefix(want, a.Scheme()+"://") {
			t.Errorf("%s is %s", in, a)
		}
	}
	if _, err := ParseAddress("https://:443/other"); err == nil {
		t.Error("another path is accepted")
	}
	if !IsSelf(parseAll(t, "quic://*"))(netip.AddrPortFrom(loopback4, 853)) {
		t.Error("the QUIC listener is not self")
	}
	if err := CheckPorts(parseAll(t, ":53 tls://* quic://* https://* h3://* tls://127.0.0.1")); err != nil {
		t.Error(err)
	}
}

func parseAll(t testing.TB, list string) (addrs []Address) {
	t.Helper()
	for s := range strings.FieldsSeq(list) {
		a, err := ParseAddress(s)
		if err != nil {
			t.Fatal(err)
		}
		addrs = append(addrs, a)
	}
	return addrs
}

func TestWhatAnAddressNeedsAndWhereItIsReached(t *testing.T) {
	for in, want := range map[string]string{
		"[::]:54":          "false true true 127.0.0.1:54",
		"tls://*":          "true true false 127.0.0.1:853",
		"https://[::1]":    "true true false [::1]:443",
		"h3://192.0.2.1":   "true false true 192.0.2.1:443",
		"quic://localhost": "true false true 127.0.0.1:853",
	} {
		a := parseAll(t, in)[0]
		if got := fmt.Sprint(a.Encrypted(), a.UsesTCP(), a.UsesUDP(), a.Reachable()); got != want {
			t.Errorf("%s: encrypted, TCP, UDP and reachable are %s, want %s", in, got, want)
		}
	}
}
