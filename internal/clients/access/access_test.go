package access

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var ip = netip.MustParseAddr

func interfaces(cidrs ...string) (addrs []net.Addr) {
	for _, cidr := range cidrs {
		addr, network, _ := net.ParseCIDR(cidr)
		addrs = append(addrs, &net.IPNet{IP: addr, Mask: network.Mask})
	}
	return addrs
}

func defaultList(interfaceAddrs func() ([]net.Addr, error)) *List {
	l := New(nil, slog.New(slog.DiscardHandler))
	l.lan = newLAN(interfaceAddrs)
	return l
}

func expect(t *testing.T, l *List, want bool, addrs string) {
	t.Helper()
	for addr := range strings.FieldsSeq(addrs) {
		if got := l.Allow(ip(addr)); got != want {
			t.Errorf("Allow(%s) = %v", addr, got)
		}
	}
}

func TestDefaultSetIsPrivateAddressesAndOwnIPv6Subnets(t *testing.T) {
	l := defaultList(func() ([]net.Addr, error) { return interfaces("2001:db8:1::5/64", "203.0.113.5/24"), nil })
	expect(t, l, true, `127.9.9.9 ::1 10.0.0.1 172.31.0.1 192.168.1.1 100.64.0.0 100.127.255.255 169.254.1.1
		fd00::1 fe80::1%eth0 ::ffff:100.64.0.1 2001:db8:1::99 2001:db8:1::99%eth0`)
	expect(t, l, false, "203.0.113.6 ::ffff:203.0.113.6 172.32.0.1 100.128.0.0 2001:db8:2::1 0.0.0.0 ::")
	if l.Allow(netip.Addr{}) {
		t.Error("the zero address is allowed")
	}
}

func TestGivenPrefixesReplaceTheDefaultSet(t *testing.T) {
	l := New([]netip.Prefix{netip.MustParsePrefix("::ffff:203.0.113.0/120"), netip.MustParsePrefix("fe80::/10")}, nil)
	expect(t, l, true, "203.0.113.9 ::ffff:203.0.113.9 fe80::1%eth0")
	expect(t, l, false, "127.0.0.1 ::1 192.168.1.1")
}

func TestOwnSubnetsAreFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var err error
		addrs, looks := interfaces("2001:db8:1::5/64"), 0
		l := defaultList(func() ([]net.Addr, error) { looks++; return addrs, err })

		addrs = interfaces("2001:db8:2::5/64")
		expect(t, l, true, "2001:db8:2::9")
		expect(t, l, false, "2001:db8:1::9 2001:db8:3::9")
		time.Sleep(time.Hour)
		if looks != 2 {
			t.Errorf("%d looks, want one at the start and one for the new client", looks)
		}

		addrs, err = nil, errors.New("no netlink")
		l.Allow(ip("2001:db8:2::9"))
		synctest.Wait()
		expect(t, l, true, "2001:db8:2::9")

		time.Sleep(refreshInterval)
		err = nil
		l.Allow(ip("2001:db8:2::9"))
		synctest.Wait()
		expect(t, l, false, "2001:db8:2::9")
	})
}

func TestSlowLookAtTheInterfacesDelaysNoAllowedClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := defaultList(func() ([]net.Addr, error) {
			time.Sleep(time.Minute)
			return interfaces("2001:db8:1::5/64"), nil
		})
		for addr, want := range map[string]time.Duration{"2001:db8:1::9": 0, "10.0.0.1": 0, "2001:db8:2::9": refreshWait} {
			start := time.Now()
			l.Allow(ip(addr))
			if got := time.Since(start); got != want {
				t.Errorf("%s waited %v, want %v", addr, got, want)
			}
			time.Sleep(time.Hour)
		}
	})
}

func TestRefusalsAreLoggedAtALimitedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		l := New(nil, slog.New(slog.NewTextHandler(&log, nil)))
		for range 100 {
			l.Allow(ip("203.0.113.1"))
		}
		time.Sleep(logInterval)
		l.Allow(ip("203.0.113.2"))
		if got := log.String(); strings.Count(got, "--allow-from") != 2 || !strings.Contains(got, "client=203.0.113.2 refused_so_far=101") {
			t.Errorf("log:\n%s", got)
		}
	})
}

func TestAllowDoesNotAllocate(t *testing.T) {
	l := defaultList(func() ([]net.Addr, error) { return interfaces("2001:db8:1::5/64"), nil })
	for _, addr := range []netip.Addr{ip("127.0.0.1"), ip("fe80::1%eth0"), ip("2001:db8:1::9"), ip("2001:db8:2::9"), ip("203.0.113.1")} {
		if n := testing.AllocsPerRun(1000, func() { l.Allow(addr) }); n != 0 {
			t.Errorf("Allow(%v) allocates %v times", addr, n)
		}
	}
}

func TestParsePrefix(t *testing.T) {
	for in, want := range map[string]string{
		"192.168.1.7/24": "192.168.1.0/24", "10.0.0.1": "10.0.0.1/32", "0.0.0.0/0": "0.0.0.0/0", "::/0": "::/0",
		"[::1]": "::1/128", "fe80::1%eth0/64": "fe80::/64", "::ffff:10.0.0.0/104": "10.0.0.0/8", "::ffff:10.0.0.1": "10.0.0.1/32",
	} {
		if got, err := ParsePrefix(in); err != nil || got.String() != want {
			t.Errorf("ParsePrefix(%q) = %v, %v; want %s", in, got, err, want)
		}
	}
	for in, want := range map[string]string{
		"": "such as", "lan": "such as", "10.0.0/8": "such as", "10.0.0.0/33": "0 to 32", "10.0.0.0/255.0.0.0": "0 to 32", "::/": "0 to 128",
	} {
		if _, err := ParsePrefix(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParsePrefix(%q): %v, want %q", in, err, want)
		}
	}
}
