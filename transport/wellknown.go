package transport

import (
	"net/netip"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport/internal/protocol"
)

// wellKnown has the addresses of public resolvers, so that reaching one needs no
// look-up in the clear.
var wellKnown = map[string]string{
	"cloudflare-dns.com":          "1.1.1.1 1.0.0.1 2606:4700:4700::1111 2606:4700:4700::1001",
	"one.one.one.one":             "1.1.1.1 1.0.0.1 2606:4700:4700::1111 2606:4700:4700::1001",
	"security.cloudflare-dns.com": "1.1.1.2 1.0.0.2 2606:4700:4700::1112 2606:4700:4700::1002",
	"family.cloudflare-dns.com":   "1.1.1.3 1.0.0.3 2606:4700:4700::1113 2606:4700:4700::1003",
	"dns.google":                  "8.8.8.8 8.8.4.4 2001:4860:4860::8888 2001:4860:4860::8844",
	"dns.quad9.net":               "9.9.9.9 149.112.112.112 2620:fe::fe 2620:fe::9",
	"dns.adguard-dns.com":         "94.140.14.14 94.140.15.15 2a10:50c0::ad1:ff 2a10:50c0::ad2:ff",
	"family.adguard-dns.com":      "94.140.14.15 94.140.15.16 2a10:50c0::bad1:ff 2a10:50c0::bad2:ff",
	"dns.alidns.com":              "223.5.5.5 223.6.6.6 2400:3200::1 2400:3200:baba::1",
	"doh.pub":                     "1.12.12.12 120.53.53.53",
	"dot.pub":                     "1.12.12.12 120.53.53.53",
}

// lastResortServers returns the DoH servers that are asked for a host name when
// nothing else knows it. Few networks block all three. A name that only the
// local network can know is not shown to them.
func lastResortServers(host string) []Address {
	dot := strings.LastIndexByte(host, '.')
	switch host[dot+1:] {
	case host, "local", "lan", "internal", "arpa", "invalid", "onion":
		return nil
	}
	var servers []Address
	for _, name := range []string{"cloudflare-dns.com", "dns.google", "dns.alidns.com"} {
		servers = append(servers, Address{scheme: schemeHTTPS, host: name, port: protocol.ByScheme(schemeHTTPS).Port, path: defaultDoHPath})
	}
	return servers
}

func addressList(literals string) []netip.Addr {
	var ips []netip.Addr
	for literal := range strings.FieldsSeq(literals) {
		ips = append(ips, netip.MustParseAddr(literal))
	}
	return ips
}
