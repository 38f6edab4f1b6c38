//go:build unix

package transport

import (
	"bufio"
	"io"
	"net/netip"
	"os"
	"strings"
)

const maxResolvConfSize = 64 << 10

// Where a local stub owns /etc/resolv.conf, its manager lists the network's
// own name servers in another file.
var resolvConfPaths = []string{
	"/etc/resolv.conf",
	"/run/systemd/resolve/resolv.conf",
	"/run/NetworkManager/no-stub-resolv.conf",
}

func systemNameServers() []netip.Addr { return readNameServers(resolvConfPaths) }

// readNameServers skips the files that it cannot read and the lines that it does not know.
func readNameServers(paths []string) []netip.Addr {
	var servers []netip.Addr
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			continue
		}
		for lines := bufio.NewScanner(io.LimitReader(file, maxResolvConfSize)); lines.Scan(); {
			fields := strings.Fields(lines.Text())
			if len(fields) < 2 || fields[0] != "nameserver" {
				continue
			}
			if ip, err := netip.ParseAddr(fields[1]); err == nil {
				servers = append(servers, ip)
			}
		}
		file.Close()
	}
	return servers
}
