//go:build unix

package transport

import (
	"io"
	"net/netip"
	"os"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
)

const maxResolvConfSize = 64 << 10

func systemNameServers() []netip.Addr {
	return readNameServers(append([]string{resolvconf.Path}, resolvconf.BehindStubs...))
}

// readNameServers skips the files that it cannot read.
func readNameServers(paths []string) (servers []netip.Addr) {
	for _, path := range paths {
		if file, err := os.Open(path); err == nil {
			text, _ := io.ReadAll(io.LimitReader(file, maxResolvConfSize))
			file.Close()
			servers = append(servers, resolvconf.Servers(string(text))...)
		}
	}
	return servers
}
