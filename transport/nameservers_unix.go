//go:build unix

package transport

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const maxResolvConfSize = 64 << 10

func systemNameServers() []netip.Addr {
	return readNameServers(append([]string{resolvconf.Path}, resolvconf.BehindStubs...))
}

// readNameServers skips the files that it cannot read.
func readNameServers(paths []string) (servers []netip.Addr) {
	for _, path := range paths {
		text, _ := smallfile.Head(path, maxResolvConfSize)
		servers = append(servers, resolvconf.Servers(string(text))...)
	}
	return servers
}
