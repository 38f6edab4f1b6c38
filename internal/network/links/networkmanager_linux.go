package links

import (
	"context"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"
)

const (
	networkManagerName = "org.freedesktop.NetworkManager"
	networkManagerRun  = "/run/NetworkManager"
)

var (
	networkManager = object{networkManagerName, "/org/freedesktop/NetworkManager", networkManagerName}
	dnsManager     = object{networkManagerName, networkManager.path + "/DnsManager", networkManagerName + ".DnsManager"}
)

// readNetworkManager returns an offer for each link and address family. They stay
// current under dns=none.
func readNetworkManager(ctx context.Context, b *bus, ifaces interfaces) (offers []offer, err error) {
	entries, err := property[[]map[string]dbus.Variant](ctx, b, dnsManager, "Configuration")
	for _, entry := range entries {
		name := field[string](entry, "interface")
		o := offer{
			name:     name,
			iface:    name,
			domains:  toDomains(field[[]string](entry, "domains"), false),
			vpn:      field[bool](entry, "vpn"),
			priority: int(field[int32](entry, "priority")),
		}
		for _, server := range field[[]string](entry, "nameservers") {
			server, _, _ = strings.Cut(strings.TrimPrefix(server, "dns+udp://"), "#")
			if bare, ok := strings.CutSuffix(server, "]"); ok {
				server = strings.TrimPrefix(bare, "[")
			}
			o.servers = append(o.servers, parseServers([]string{server})...)
		}
		switch i := ifaces.named(name); {
		case i != nil:
			o.vpn = o.vpn || ifaces.isVPN(i)
		case name == "" && o.vpn:
			o.name = "VPN"
		case name == "": // the global settings
			continue
		}
		offers = append(offers, o)
	}
	return offers, err
}

// askNetworkManager adds where the domains in its offers for i came from: those in
// the connection's profile were set by hand, and the others learned.
func askNetworkManager(ctx context.Context, b *bus, i *iface, offers []offer, o *origins) error {
	offers = slices.DeleteFunc(slices.Clone(offers), func(nm offer) bool { return nm.iface != i.name })
	if len(offers) == 0 {
		return nil
	}
	byHand, err := profileDomains(ctx, b, i.name)
	if err != nil && !isRefusal(err) { // a profile may be private to a user
		return err
	}
	for _, nm := range offers {
		for _, d := range nm.domains {
			inProfile := slices.ContainsFunc(byHand, func(name string) bool { return canonical(name) == canonical(d.name) })
			o.add(d.name, nm.vpn || inProfile || i.isManual() && err != nil)
		}
	}
	return nil
}

func profileDomains(ctx context.Context, b *bus, ifaceName string) ([]string, error) {
	at := func(path dbus.ObjectPath, iface string) object {
		return object{networkManagerName, path, networkManagerName + "." + iface}
	}
	var device dbus.ObjectPath
	if err := b.call(ctx, networkManager, "GetDeviceByIpIface", ifaceName).Store(&device); err != nil {
		return nil, err
	}
	active, err := property[dbus.ObjectPath](ctx, b, at(device, "Device"), "ActiveConnection")
	if err != nil {
		return nil, err
	}
	profile, err := property[dbus.ObjectPath](ctx, b, at(active, "Connection.Active"), "Connection")
	if err != nil {
		return nil, err
	}
	var settings map[string]map[string]dbus.Variant
	err = b.call(ctx, at(profile, "Settings.Connection"), "GetSettings").Store(&settings)
	return slices.Concat(field[[]string](settings["ipv4"], "dns-search"), field[[]string](settings["ipv6"], "dns-search")), err
}
