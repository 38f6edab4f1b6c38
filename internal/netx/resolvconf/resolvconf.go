// Package resolvconf finds the name servers in files like /etc/resolv.conf.
package resolvconf

import (
	"net/netip"
	"strings"
)

// Path is the file that the C library reads.
const Path = "/etc/resolv.conf"

// BehindStubs are the files in which local stubs, when they own [Path], list
// the servers that they ask.
var BehindStubs = []string{
	"/run/systemd/resolve/resolv.conf",
	"/run/NetworkManager/no-stub-resolv.conf",
	"/run/dnsmasq/resolv.conf",
}

// Servers returns the name servers in text, and skips the lines that it does not know.
func Servers(text string) (servers []netip.Addr) {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == "nameserver" {
			if ip, err := netip.ParseAddr(fields[1]); err == nil {
				servers = append(servers, ip)
			}
		}
	}
	return servers
}
