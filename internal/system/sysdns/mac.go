package sysdns

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// mac runs the network programs of macOS, and reads what they print.
type mac struct{ env system.Env }

// networksetup returns the lines of output. The program reports errors there,
// and may exit 0 all the same.
func (m mac) networksetup(ctx context.Context, args ...string) ([]string, error) {
	stdout, err := m.env.Run(ctx, "networksetup", args...)
	lines := strings.FieldsFunc(string(stdout), func(r rune) bool { return r == '\n' })
	if slices.ContainsFunc(lines, func(line string) bool {
		return strings.HasPrefix(line, "** Error") || strings.HasSuffix(line, "is not a recognized network service.")
	}) {
		return nil, fmt.Errorf("networksetup %q: %q", args, strings.Join(lines, " "))
	}
	return lines, err
}

// location returns the current location and its services, without their servers.
func (m mac) location(ctx context.Context) (macSaved, error) {
	name, err := m.networksetup(ctx, "-getcurrentlocation")
	if err != nil {
		return macSaved{}, err
	}
	lines, err := m.networksetup(ctx, "-listallnetworkservices")
	if err != nil {
		return macSaved{}, err
	}
	if len(lines) == 0 || !strings.Contains(lines[0], "(*)") { // the legend of the mark for "disabled"
		return macSaved{}, fmt.Errorf("networksetup printed no list of services, but %q", lines)
	}
	location := macSaved{Location: strings.Join(name, " ")}
	for _, line := range lines[1:] {
		name, disabled := strings.CutPrefix(line, "*")
		location.Services = append(location.Services, macService{Name: name, Disabled: disabled})
	}
	return location, nil
}

func (m mac) savedAndCurrent(ctx context.Context, c Change) (saved, now macSaved, err error) {
	if saved, err = decodeSaved[macSaved](c); err == nil {
		now, err = m.location(ctx)
	}
	return saved, now, err
}

// servers returns the servers that were set by hand, and never those from DHCP.
func (m mac) servers(ctx context.Context, service string) ([]string, error) {
	lines, err := m.networksetup(ctx, "-getdnsservers", service)
	if err != nil {
		return nil, err
	}
	var servers []string
	for _, line := range lines {
		line = strings.TrimSpace(line)
		switch {
		case strings.HasPrefix(line, "There aren't any DNS Servers set"):
			return nil, nil
		case line == "" || strings.HasPrefix(line, "("): // a note that the service is disabled
		case strings.Contains(line, " "): // restoring a sentence as a server would break DNS
			return nil, fmt.Errorf("networksetup printed %q as a DNS server of %q", line, service)
		default:
			servers = append(servers, line)
		}
	}
	return servers, nil
}

// setServers sets a service's servers and reads them back, as networksetup may exit 0
// without having changed them.
func (m mac) setServers(ctx context.Context, service string, servers []string) error {
	args := append([]string{"-setdnsservers", service}, servers...)
	if len(servers) == 0 {
		args = append(args, "Empty")
	}
	if _, err := m.networksetup(ctx, args...); err != nil {
		return err
	}
	now, err := m.servers(ctx, service)
	if err == nil && !slices.Equal(now, servers) {
		err = fmt.Errorf("networksetup did not change the DNS servers of %q: a configuration profile may manage them", service)
	}
	return err
}

// resolverInUse returns the default resolver's servers and search domains, whether set by
// hand or by DHCP. They are only used to suggest routes, so errors are ignored.
func (m mac) resolverInUse(ctx context.Context) (servers []netip.Addr, search []string) {
	stdout, _ := m.env.Run(ctx, "scutil", "--dns")
	_, first, _ := strings.Cut(string(stdout), "resolver #1\n")
	first, _, _ = strings.Cut(first, "\n\n")
	for line := range strings.Lines(first) {
		key, value, _ := strings.Cut(line, ":")
		key, _, _ = strings.Cut(strings.TrimSpace(key), "[")
		value = strings.TrimSpace(value)
		switch key {
		case "nameserver":
			if server, err := netip.ParseAddr(value); err == nil {
				servers = append(servers, server)
			}
		case "search domain", "domain":
			if value != "" && !slices.Contains(search, value) {
				search = append(search, value)
			}
		}
	}
	return servers, search
}

// flush empties the system's caches. Errors are ignored, as old answers expire anyway.
func (m mac) flush(ctx context.Context) {
	_, _ = m.env.Run(ctx, "dscacheutil", "-flushcache")
	_, _ = m.env.Run(ctx, "killall", "-HUP", "mDNSResponder")
}
