package links

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testIface returns an interface that is up. With a gateway, it is set up by DHCP.
func testIface(index int, name, addr, gateway string) *iface {
	i := &iface{index: index, name: name, up: true, addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}
	if gateway != "" {
		i.dynamic = true
		i.routes = []route{{to: netip.MustParsePrefix("0.0.0.0/0"), gateway: netip.MustParseAddr(gateway), metric: uint32(index)}}
	}
	return i
}

func laptop() interfaces {
	lo := testIface(1, "lo", "127.0.0.1/8", "")
	lo.loopback = true
	tunnel := testIface(4, "wg0", "10.9.0.2/24", "")
	tunnel.tunnel = true
	leased := testIface(5, "eth1", "172.16.0.9/24", "")
	leased.dynamic = true
	down := testIface(6, "eth2", "172.17.0.9/24", "")
	down.up = false
	return interfaces{lo, testIface(2, "eth0", "192.168.1.100/24", "192.168.1.1"), testIface(3, "eth9", "10.8.0.2/24", ""), tunnel, leased, down}
}

// describe gives each link as "name servers domains", with "VPN" in front of one.
func describe(s Snapshot) string {
	var lines []string
	for _, l := range s.Links {
		lines = append(lines, fmt.Sprintf("%s%s %v %v", strings.Repeat("VPN ", btoi(l.VPN)), l.Name, l.Servers, l.Domains))
	}
	return strings.Join(lines, "; ")
}

func readSource(t *testing.T, src source, ifaces interfaces) Snapshot {
	s, _ := machine{func() (interfaces, error) { return ifaces, nil }, src, filter{noStubs: true}}.read(t.Context())
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(text), 0o644))
}

// watch runs Watch for the rest of the test, and returns a function that waits for a snapshot.
func watch(t *testing.T, opts Options) (await func(holds func(Snapshot) bool) Snapshot) {
	snapshots, done := make(chan Snapshot, 100), make(chan struct{})
	go func() {
		defer close(done)
		Watch(t.Context(), opts, func(s Snapshot) { snapshots <- s })
	}()
	t.Cleanup(func() { <-done })
	return func(holds func(Snapshot) bool) (s Snapshot) {
		t.Helper()
		for timeout := time.After(dnstest.Timeout); ; {
			select {
			case s = <-snapshots:
				if holds(s) {
					return s
				}
			case <-timeout:
				t.Fatalf("the awaited snapshot did not come; the last was %+v", s)
			}
		}
	}
}

func says(text string) func(Snapshot) bool {
	return func(s Snapshot) bool { return strings.Contains(describe(s), text) }
}

func TestResolvConf(t *testing.T) {
	self := netip.MustParseAddrPort("192.168.1.100:53")
	for _, c := range []struct{ name, text, want string }{
		{"plain", "domain a.lan\nsearch Fritz.Box. . a.lan b*d # c\r\nnameserver 192.168.1.1;x\nnameserver 192.168.1.1", "f [192.168.1.1:53] [a.lan fritz.box]"},
		{"OpenWrt", "search lan\n# Interface wan\nnameserver 192.0.2.1\nsearch a\nsearch b\n# Interface wan6\nnameserver 2001:db8::1\n# Interface idle\n",
			"wan [192.0.2.1:53] [a b lan]; wan6 [[2001:db8::1]:53] []"},
		{"loops", "nameserver 127.0.0.53\nnameserver ::ffff:192.168.1.100\nnameserver 0.0.0.0\nnameserver 224.0.0.1\nnameserver 127.0.0.1", "f [127.0.0.1:53] []"},
		{"zones", "nameserver fe80::1%2\nnameserver fe80::2%gone\nnameserver fe80::3%eth9", "f [[fe80::1%eth0]:53 [fe80::3%eth9]:53] []"},
		{"a link that is down", "nameserver 172.17.0.1\nsearch lan", ""},
		{"a tunnel is no VPN here", "nameserver 10.9.0.1\nsearch ~example.com", "f [10.9.0.1:53] [example.com]"},
	} {
		s := assemble(parseResolvConf("f", c.text), laptop(), filter{isSelf: func(a netip.AddrPort) bool { return a == self }})
		if got := describe(s); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestLimits(t *testing.T) {
	var text strings.Builder
	for n := range maxDomains + 1 {
		fmt.Fprintf(&text, "nameserver 2001:db8::1:%d\nsearch d%[1]d\n", n)
	}
	for n := range maxLinks {
		fmt.Fprintf(&text, "# Interface w%d\nnameserver 2001:db8::1\n", n)
	}
	s := assemble(parseResolvConf("f", text.String()), nil, filter{})
	if l := s.Links[0]; len(s.Links) != maxLinks || len(l.Servers) != maxServers || len(l.Domains) != maxDomains || len(s.Problems) != 2 {
		t.Errorf("got %d links, %d servers, %d domains and %q", len(s.Links), len(l.Servers), len(l.Domains), s.Problems)
	}
	path := filepath.Join(t.TempDir(), "f")
	write(t, path, "nameserver 192.0.2.1\n"+strings.Repeat("#", maxFileSize))
	for path, want := range map[string]string{path: "limit of 64 KiB", t.TempDir(): "not a regular file"} {
		if s := Read(Options{ResolvConf: path}); len(s.Links) > 0 || !strings.Contains(fmt.Sprint(s.Problems), want) {
			t.Errorf("got %+v, want %q", s, want)
		}
	}
}

func TestOnlyWayOutIsNoVPN(t *testing.T) {
	ppp := testIface(7, "ppp0", "100.64.0.2/32", "100.64.0.1")
	ppp.tunnel = true
	if alone := (interfaces{ppp, testIface(2, "lan", "192.168.1.1/24", "")}); alone.isVPN(ppp) || !append(laptop(), ppp).isVPN(ppp) {
		t.Error("PPP is to be a VPN exactly when another network carries it")
	}
}

func TestUnixFiles(t *testing.T) {
	const (
		undo   = "/var/lib/dnsrelay-system-dns/undo.json"
		noStub = "/run/NetworkManager/no-stub-resolv.conf"
		keys   = "/var/run/resolvconf/interfaces/"
		record = `{"version": 1, "method": "resolv.conf", "servers": ["192.168.1.2"], "search": ["old"]}`
	)
	for _, c := range []struct {
		name  string
		files map[string]string
		want  string
	}{
		{"plain", map[string]string{"/etc/resolv.conf": "nameserver 192.168.1.1", undo: record}, "/etc/resolv.conf [192.168.1.1:53] []"},
		{"replaced", map[string]string{"/etc/resolv.conf": "nameserver 127.0.0.1", undo: record}, undo + " [192.168.1.2:53] [old]"},
		{"a newer record", map[string]string{undo: strings.Replace(record, "1", "2", 1)}, ""},
		{"behind a stub", map[string]string{"/etc/resolv.conf": "nameserver 127.0.0.1", noStub: "nameserver 192.168.1.1", undo: record}, noStub + " [192.168.1.1:53] []"},
		{"resolvconf", map[string]string{
			keys + "eth0.dhcp":  "nameserver 192.168.1.1\nsearch fritz.box",
			keys + "eth0.ra":    "nameserver fe80::1",
			keys + "eth1.inet":  "nameserver 172.16.0.1\nsearch bank.example",
			keys + "eth2.dhcp":  "nameserver 172.17.0.1",
			keys + "eth9.inet":  "nameserver 10.8.0.1\nsearch corp.example",
			keys + "lo.unbound": "nameserver 127.0.0.2",
			keys + "tun.wg0":    "nameserver 10.9.0.1",
		}, "VPN eth9 [10.8.0.1:53] [corp.example]; VPN wg0 [10.9.0.1:53] []; eth0 [192.168.1.1:53 [fe80::1%eth0]:53] [fritz.box]; eth1 [172.16.0.1:53] [bank.example]"},
		{"a VPN in a merged file", map[string]string{
			keys + "wg0":       "nameserver 10.9.0.1\nsearch corp.example",
			"/etc/resolv.conf": "nameserver 10.9.0.1\nnameserver 192.168.1.1\nsearch corp.example lan",
		}, "VPN wg0 [10.9.0.1:53] [corp.example]; /etc/resolv.conf [192.168.1.1:53] [lan]"},
	} {
		root := t.TempDir()
		for path, text := range c.files {
			write(t, root+path, text)
		}
		if got := describe(readSource(t, unixFiles{root, "linux", filter{noStubs: true}}, laptop())); got != c.want {
			t.Errorf("%s:\n got %q\nwant %q", c.name, got, c.want)
		}
	}
}

func TestWindows(t *testing.T) {
	addrs := func(texts ...string) (list []netip.Addr) {
		for _, text := range texts {
			list = append(list, netip.MustParseAddr(text))
		}
		return list
	}
	subnet := []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}
	adapters := []adapter{
		{name: "Wi-Fi", up: true, dynamic: true, metric: 50, gateways: addrs("192.168.1.1"), servers: addrs("192.168.1.1", "fe80::1"), suffixes: []string{"fritz.box"}},
		{name: "Ethernet", up: true, dynamic: true, metric: 25, gateways: addrs("10.1.0.1"), servers: addrs("10.1.0.1"), suffixes: []string{""}},
		{name: "Second", up: true, dynamic: true, addrs: subnet, servers: addrs("10.0.0.1"), suffixes: []string{"bank.example"}},
		{name: "Work", description: "TAP-Windows Adapter V9", up: true, dynamic: true, servers: addrs("10.8.0.1"), suffixes: []string{"corp.example"}},
		{name: "Idle", up: true, servers: addrs("fec0:0:0:ffff::1")},
		{name: "Unplugged", servers: addrs("10.2.0.1")},
	}
	var ifaces interfaces
	for _, a := range adapters {
		ifaces = append(ifaces, a.iface())
	}
	got := describe(readSource(t, windowsSystem{func() ([]adapter, error) { return adapters, nil }}, ifaces))
	want := "VPN Work [10.8.0.1:53] [corp.example]; Ethernet [10.1.0.1:53] []; Wi-Fi [192.168.1.1:53 [fe80::1%Wi-Fi]:53] [fritz.box]; Second [10.0.0.1:53] [bank.example]"
	if got != want {
		t.Errorf("\n got %q\nwant %q", got, want)
	}
}

var macStore = map[string]string{
	"State:/Network/Global/IPv4":    "  PrimaryService : A\n",
	"State:/Network/Service/A/DNS":  "  DomainName : fritz.box\n  ServerAddresses : <array> {\n    0 : 192.168.1.1\n  }\n",
	"State:/Network/Service/A/IPv4": "  AdditionalRoutes : <array> {\n    0 : <dictionary> {\n      InterfaceName : lo\n    }\n  }\n  InterfaceName : eth0\n",
	"Setup:/Network/Service/A/DNS":  "  ServerAddresses : <array> {\n    0 : 127.0.0.1\n  }\n",
	"State:/Network/Service/B/DNS":  "  ServerAddresses : <array> {\n    0 : 10.9.0.1\n  }\n  SupplementalMatchDomains : <array> {\n    0 : \n    1 : corp.example\n  }\n",
}

func TestMac(t *testing.T) {
	var failure error
	mac := &macSystem{files: unixFiles{root: t.TempDir()}, scutil: func(_ context.Context, commands string) (string, error) {
		var out strings.Builder
		for line := range strings.Lines(commands) {
			command, key, _ := strings.Cut(strings.TrimSpace(line), " ")
			if entries, ok := macStore[key]; ok {
				out.WriteString("<dictionary> {\n" + entries + "}\n")
			} else if command == "show" {
				out.WriteString("  No such key\n")
			} else {
				for key := range macStore {
					out.WriteString("  subKey [0] = " + key + "\n")
				}
			}
		}
		return out.String(), failure
	}}
	const want = "VPN B [10.9.0.1:53] [corp.example]; eth0 [192.168.1.1:53] [fritz.box]"
	for problems, err := range []error{nil, context.DeadlineExceeded} { // a failure keeps the links
		failure = err
		if s := readSource(t, mac, laptop()); describe(s) != want || len(s.Problems) != problems {
			t.Errorf("got %q and %q, want %q", describe(s), s.Problems, want)
		}
	}
}

func FuzzResolvConf(f *testing.F) {
	f.Add("search a b\n# Interface wan\nnameserver fe80::1%eth0\nnameserver 192.0.2.1\ndomain c.")
	f.Fuzz(func(t *testing.T, text string) {
		for _, l := range assemble(parseResolvConf("f", text), laptop(), filter{}).Links {
			if l.VPN || len(l.Servers) == 0 || !isLinkName(l.Name) || strings.ContainsAny(fmt.Sprint(l.Domains), `\<`) {
				t.Errorf("got %+v", l)
			}
		}
	})
}

func FuzzScutil(f *testing.F) {
	for key, entries := range macStore {
		f.Add("  subKey [0] = " + key + "\n<dictionary> {\n" + entries + "}\n  No such key\n")
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n := len(parseDictionaries(text)); n > strings.Count(text, "\n")+1 {
			t.Errorf("got %d dictionaries", n)
		}
		if ids := parseServices(text); slices.ContainsFunc(ids, func(id string) bool { return strings.ContainsAny(id, " \t\n") }) {
			t.Errorf("got %q", ids)
		}
	})
}
