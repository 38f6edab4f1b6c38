package policy

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestOnlyPublicAddressesAreDialled(t *testing.T) {
	const public = "203.0.113.9 ::ffff:203.0.113.9 2001:db8:2::1 64:ff9b::203.0.113.9 2001:db8:64::203.0.113.9"
	const local = `127.0.0.1 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 192.0.0.8 198.18.0.1 224.0.0.1 240.0.0.1
		255.255.255.255 :: ::1 fe80::1 fe80::1%eth0 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 ::ffff:0:10.0.0.1
		64:ff9b::10.0.0.1 64:ff9b::127.0.0.1 64:ff9b:1:a00:0:100:cb00:7109 2001:db8:64::10.0.0.1 2001:db8:64::127.0.0.1 2001:db8:64::a00:1%x
		2002:a00:1::1 2001::1 198.51.100.1 64:ff9b::198.51.100.1 2001:db8:1::7 2001:db8:1::7%eth0`
	for text := range strings.FieldsSeq(public + " " + local) {
		ip := netip.MustParseAddr(text)
		for _, host := range []string{text, "lists.example"} {
			var dialled string
			d := publicDialer{
				lookup: func(context.Context, string) ([]netip.Addr, error) { return []netip.Addr{ip}, nil },
				connect: func(_ context.Context, address string) (net.Conn, error) {
					dialled = address
					conn, _ := net.Pipe()
					return conn, nil
				},
				nat64: func() netip.Prefix { return netip.MustParsePrefix("2001:db8:64::/96") },
				nearby: func() ([]netip.Prefix, error) {
					return []netip.Prefix{netip.MustParsePrefix("198.51.100.1/32"), netip.MustParsePrefix("2001:db8:1::1/64")}, nil
				},
			}
			_, err := d.dial(t.Context(), net.JoinHostPort(host, "443"))
			if want := slices.Contains(strings.Fields(public), text); (err == nil) != want || (dialled != "") != want || strings.Contains(dialled, "lists") {
				t.Errorf("%s at %s: dialled %q, %v", host, text, dialled, err)
			}
		}
	}
}

// A public address may be placed on loopback too, as for anycast.
func TestTheAddressesOfLoopbackAreNearby(t *testing.T) {
	if nearby, err := nearbyNetworks(); !slices.Contains(nearby, netip.MustParsePrefix("127.0.0.1/32")) {
		t.Errorf("got %v, with %v", nearby, err)
	}
}
