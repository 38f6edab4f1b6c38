package links

import (
	"bufio"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

type dict = map[string]dbus.Variant

func startBus(t *testing.T, address string) {
	config := filepath.Join(t.TempDir(), "bus.conf")
	write(t, config, `<busconfig><listen>`+address+`</listen><policy context="default">
		<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`)
	cmd := exec.CommandContext(t.Context(), dnstest.Program(t, "dbus-daemon"), "--nofork", "--print-address", "--config-file", config)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	_, err = bufio.NewReader(out).ReadString('\n')
	must(t, err)
}

// serve puts objects on the bus. Each has methods, which are functions, and properties.
func serve(t *testing.T, address, service string, methods, props map[object]map[string]any) *dbus.Conn {
	conn, err := dbus.Connect(address, dbus.WithContext(t.Context()))
	must(t, err)
	for o, table := range methods {
		must(t, conn.ExportMethodTable(table, o.path, o.iface))
	}
	for o, values := range props {
		must(t, conn.ExportMethodTable(map[string]any{"Get": func(_, name string) (dbus.Variant, *dbus.Error) {
			return dbus.MakeVariant(values[name]), nil
		}}, o.path, properties))
	}
	_, err = conn.RequestName(service, 0)
	must(t, err)
	return conn
}

func serveNetworkManager(t *testing.T, address string) *dbus.Conn {
	v := dbus.MakeVariant
	entry := func(iface, server string, priority int32, vpn bool, domains ...string) dict {
		return dict{"interface": v(iface), "nameservers": v([]string{server}), "domains": v(domains), "priority": v(priority), "vpn": v(vpn)}
	}
	at := func(path dbus.ObjectPath, iface string) object {
		return object{networkManagerName, path, networkManagerName + "." + iface}
	}
	return serve(t, address, networkManagerName, map[object]map[string]any{
		networkManager: {"GetDeviceByIpIface": func(string) (dbus.ObjectPath, *dbus.Error) { return "/device", nil }},
		at("/profile", "Settings.Connection"): {"GetSettings": func() (map[string]dict, *dbus.Error) {
			return map[string]dict{"ipv4": {"dns-search": v([]string{"corp.example", "~hand.example"})}}, nil
		}},
	}, map[object]map[string]any{
		at("/device", "Device"):            {"ActiveConnection": dbus.ObjectPath("/active")},
		at("/active", "Connection.Active"): {"Connection": dbus.ObjectPath("/profile")},
		dnsManager: {"Configuration": []dict{
			entry("eth9", "10.8.0.1", 50, false, "corp.example"),
			entry("", "10.7.0.1", 50, true, "ipsec.example", "~."),
			entry("eth1", "dns+udp://172.16.0.1:5353", 90, false, "~bank.example"),
			entry("eth0", "192.168.1.1", 100, false, "fritz.box", "~hand.example"),
		}},
	})
}

func TestServicesOnTheBus(t *testing.T) {
	address, events := "unix:path="+filepath.Join(t.TempDir(), "bus"), make(chan struct{}, 100)
	s := &linuxSystem{files: unixFiles{root: t.TempDir()}, bus: bus{lifetime: t.Context(), address: address, notify: func() { events <- struct{}{} }}}
	check := func(when string, want ...string) {
		t.Helper()
		if got := readSource(t, s, laptop()); describe(got) != strings.Join(want, "; ") || got.Problems != nil {
			t.Errorf("%s:\n got %q %q\nwant %q", when, describe(got), got.Problems, want)
		}
	}
	signalled := func() {
		t.Helper()
		select {
		case <-events:
		case <-time.After(dnstest.Timeout):
			t.Fatal("no event came")
		}
	}
	check("without a bus")
	startBus(t, address)
	check("without services")

	nm := serveNetworkManager(t, address)
	signalled()
	must(t, nm.Emit(dnsManager.path, properties+".PropertiesChanged", dnsManager.iface, dict{}, []string{}))
	signalled()
	fromNM := []string{
		"VPN VPN [10.7.0.1:53] [ipsec.example]", "VPN eth9 [10.8.0.1:53] [corp.example]", "VPN eth0 [192.168.1.1:53] [hand.example]",
		"eth0 [192.168.1.1:53] [fritz.box]", "eth1 [172.16.0.1:5353] [bank.example]",
	}
	check("with NetworkManager", fromNM...)
	must(t, nm.Close())
	signalled()
	check("while it restarts", fromNM...)
	s.lostSince = s.lostSince.Add(-restartTime)
	check("after it has stopped")

	write(t, s.files.root+networkManagerRun+"/no-stub-resolv.conf", "nameserver 192.168.1.9")
	check("with only its file", networkManagerRun+"/no-stub-resolv.conf [192.168.1.9:53] []")
	if files := (busReading{services: []string{networkdName}}).currentFiles(); strings.Contains(strings.Join(files, " "), "no-stub") {
		t.Errorf("a file that is stale under systemd-networkd is among %q", files)
	}

	serve(t, address, resolvedName, nil, map[object]map[string]any{resolvedManager: {
		"DNSEx": []resolvedServer{
			{Index: 0, Address: []byte{192, 0, 2, 1}}, {Index: 1, Address: []byte{127, 0, 0, 2}}, {Index: 2, Address: []byte{192, 168, 1, 1}},
			{Index: 3, Address: []byte{10, 8, 0, 1}, Port: 5353}, {Index: 5, Address: []byte{172, 16, 0, 1}}, {Index: 6, Address: []byte{172, 17, 0, 1}},
		},
		"Domains": []resolvedDomain{{0, ".", true}, {2, "fritz.box", false}, {3, "corp.example", false}, {5, "bank.example", false}, {5, "routed.example", true}},
	}})
	signalled()
	check("with systemd-resolved", "VPN eth9 [10.8.0.1:5353] [corp.example]", "VPN eth1 [172.16.0.1:53] [routed.example]",
		"eth0 [192.168.1.1:53] [fritz.box]", "eth1 [172.16.0.1:53] [bank.example]")

	serve(t, address, networkdName, map[object]map[string]any{networkdManager: {"DescribeLink": func(int32) (string, *dbus.Error) {
		return `{"AdministrativeState": "configured", "RouteDomains": [{"Domain": "routed.example", "ConfigSource": "DHCPv4"}]}`, nil
	}}}, nil)
	check("with UseDomains=route", "VPN eth9 [10.8.0.1:5353] [corp.example]",
		"eth0 [192.168.1.1:53] [fritz.box]", "eth1 [172.16.0.1:53] [bank.example routed.example]")
}
