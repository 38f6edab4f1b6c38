package addrclass

import (
	"net/netip"
	"strings"
	"testing"
)

func TestAddressClasses(t *testing.T) {
	type classes struct{ private, public, rebindTarget bool }
	for addrs, want := range map[string]classes{
		`127.0.0.2 10.0.0.1 172.16.0.1 172.31.255.255 192.168.0.1 169.254.1.1 100.64.0.0 100.127.255.255
		::1 fc00::1 fd00::1 fe80::1 fe80::1%eth0 ::ffff:10.0.0.1`: {private: true, rebindTarget: true},
		`192.0.2.1 100.63.255.255 100.128.0.0 172.32.0.0 2001:db8::1 ::ffff:192.0.2.1
		64:ff9b::192.0.2.1 64:ff9b:2::10.0.0.1`: {public: true},
		`0.1.2.3 fec0::1 ::127.0.0.1 64:ff9b::10.0.0.1 64:ff9b::0.0.0.0 64:ff9b:1::100.64.0.1`: {public: true, rebindTarget: true},
		`0.0.0.0 :: ::ffff:0.0.0.0`:         {rebindTarget: true},
		`224.0.0.1 255.255.255.255 ff02::1`: {},
	} {
		for text := range strings.FieldsSeq(addrs) {
			addr := netip.MustParseAddr(text)
			if got := (classes{IsPrivate(addr), isPublic(addr), IsRebindTarget(addr)}); got != want {
				t.Errorf("%s: got %+v, want %+v", text, got, want)
			}
		}
	}
}

func TestLocalReverseZones(t *testing.T) {
	for list, want := range map[string]bool{
		`0.0.0.0/8 10.0.0.0/8 10.1.2.3/32 100.64.0.0/16 100.127.0.0/16 127.0.0.0/8 169.254.0.0/16 172.31.0.0/16
		192.0.2.0/24 192.168.0.0/16 198.51.100.0/24 203.0.113.0/24 255.255.255.255/32
		::/128 ::1/128 2001:db8::/32 fd00::/8 feb0::/12`: true,
		`0.0.0.0/0 100.0.0.0/8 100.128.0.0/16 172.0.0.0/8 172.32.0.0/16 192.0.0.0/16 ::/124 ::2/128 fc00::/8 fec0::/12`: false,
	} {
		for _, network := range prefixes(list) {
			if got := HasLocalReverseZone(network); got != want {
				t.Errorf("%v: got %v", network, got)
			}
		}
	}
	if HasLocalReverseZone(netip.Prefix{}) {
		t.Error("the zero prefix has a local zone")
	}
}
