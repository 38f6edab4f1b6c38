package nat64

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// The examples of RFC 6052, section 2.4.
func TestEmbedAndExtract(t *testing.T) {
	ip4 := netip.MustParseAddr("192.0.2.33")
	for text, want := range map[string]string{
		"2001:db8::/32":         "2001:db8:c000:221::",
		"2001:db8:100::/40":     "2001:db8:1c0:2:21::",
		"2001:db8:122::/48":     "2001:db8:122:c000:2:2100::",
		"2001:db8:122:300::/56": "2001:db8:122:3c0:0:221::",
		"2001:db8:122:344::/64": "2001:db8:122:344:c0:2:2100:0",
		"2001:db8:122:344::/96": "2001:db8:122:344::c000:221",
		"64:ff9b::/96":          "64:ff9b::c000:221",
	} {
		prefix, err := ParsePrefix(text)
		ip6 := Embed(prefix, ip4)
		if back, ok := Extract(prefix, ip6); err != nil || ip6.String() != want || !ok || back != ip4 {
			t.Errorf("%s: embedded as %s, extracted as %s, error %v", text, ip6, back, err)
		}
	}
	for _, other := range []string{"2001:db8:c000:221:100::", "2001:db8:c000:221::1", "2001:db9:c000:221::", "2001:db8::"} {
		if ip, ok := Extract(netip.MustParsePrefix("2001:db8::/32"), netip.MustParseAddr(other)); ok {
			t.Errorf("%s was taken for %s", other, ip)
		}
	}
}

func TestWhatIsEmbedded(t *testing.T) {
	own := netip.MustParsePrefix("fd00:64::/96")
	for list, want := range map[string][2]bool{
		"192.0.0.170 198.51.100.1 203.0.113.1 ::ffff:192.0.2.1":                   {true, true},
		"10.0.0.1 172.16.0.1 192.168.0.1 100.64.0.1":                              {false, true},
		"0.0.0.0 0.1.2.3 127.0.0.1 169.254.0.1 224.0.0.1 255.255.255.255 2001::1": {false, false},
	} {
		for text := range strings.FieldsSeq(list) {
			ip := netip.MustParseAddr(text)
			if got := [2]bool{Embed(WellKnown, ip).IsValid(), Embed(own, ip).IsValid()}; got != want {
				t.Errorf("%s: %v, want %v", ip, got, want)
			}
		}
	}
}

func TestBadPrefixes(t *testing.T) {
	for text, want := range map[string]string{
		"": "not an IPv6 prefix", "64:ff9b::": "not an IPv6 prefix", "192.0.2.1/32": "not an IPv6 prefix",
		"64:ff9b::/80": "length", "64:ff9b::1/96": "write 64:ff9b::/96", "2001:db8:0:0:100::/96": "bits 64 to 71",
		"::/96": "unicast", "::ffff:0:0/96": "unicast", "fe80::/64": "unicast", "ff02::/96": "unicast",
	} {
		if _, err := ParsePrefix(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: want an error with %q, got %v", text, want, err)
		}
	}
}

func TestDial(t *testing.T) {
	known, unknown := func() netip.Prefix { return WellKnown }, func() netip.Prefix { return netip.Prefix{} }
	unreachable := &net.OpError{Op: "dial", Err: syscall.ENETUNREACH}
	for _, c := range []struct {
		remote string
		prefix func() netip.Prefix
		err    error
		then   []string
	}{
		{"192.0.2.1:853", known, unreachable, []string{"[64:ff9b::c000:201]:853"}},
		{"192.0.2.1:853", known, nil, nil},
		{"192.0.2.1:853", known, syscall.ECONNREFUSED, nil},
		{"192.0.2.1:853", unknown, unreachable, nil},
		{"192.0.2.1:853", nil, unreachable, nil},
		{"192.168.1.1:53", known, unreachable, nil},
		{"[2001:db8::1]:53", known, unreachable, nil},
	} {
		var dialed []string
		_, err := Dial(netip.MustParseAddrPort(c.remote), c.prefix, func(remote netip.AddrPort) (net.Conn, error) {
			dialed = append(dialed, remote.String())
			return nil, c.err
		})
		if !errors.Is(err, c.err) || dialed[0] != c.remote || !slices.Equal(dialed[1:], c.then) {
			t.Errorf("%s after %v: dialed %v, error %v", c.remote, c.err, dialed, err)
		}
	}
}

func FuzzPrefix(f *testing.F) {
	f.Add("2001:db8:100::/40", []byte{192, 0, 2, 33})
	f.Fuzz(func(t *testing.T, text string, address []byte) {
		prefix, _ := ParsePrefix(text)
		ip4, _ := netip.AddrFromSlice(address)
		if ip6 := Embed(prefix, ip4); ip6.IsValid() {
			if back, _ := Extract(prefix, ip6); back != ip4.Unmap() || ip6.As16()[uOctet] != 0 {
				t.Errorf("%s in %s is %s, and comes back as %s", ip4, prefix, ip6, back)
			}
		}
	})
}
