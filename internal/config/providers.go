package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// providers are the short names of public DoH servers. Package transport knows the addresses of each host.
var providers = map[string]string{
	"adguard":             "dns.adguard-dns.com",
	"adguard-family":      "family.adguard-dns.com",
	"alidns":              "dns.alidns.com",
	"cloudflare":          "cloudflare-dns.com",
	"cloudflare-family":   "family.cloudflare-dns.com",
	"cloudflare-security": "security.cloudflare-dns.com",
	"google":              "dns.google",
	"quad9":               "dns.quad9.net",
}

func providerHost(text string) (host string, ok bool) {
	host, ok = providers[strings.ToLower(strings.TrimSpace(text))]
	return host, ok
}

// parseUpstream reads an address, or the short name of a provider.
func parseUpstream(text string) (transport.Address, error) {
	if host, ok := providerHost(text); ok {
		return transport.ParseDoH(host)
	}
	return parseServer(text)
}

// parseServer is [transport.ParseAddress], with a hint for a guess at the word "network".
func parseServer(text string) (transport.Address, error) {
	if isNetworkWord(text) {
		return transport.Address{}, fmt.Errorf("%q is not an address%s", text, networkHint)
	}
	return transport.ParseAddress(text)
}

// addDefault adds a default upstream, which parse reads unless it is a short name.
func (c *Config) addDefault(text string, parse func(string) (transport.Address, error)) error {
	if _, ok := providerHost(text); ok {
		if c.ShortNames == nil {
			c.ShortNames = map[int]string{}
		}
		c.ShortNames[len(c.Upstreams)], parse = strings.ToLower(strings.TrimSpace(text)), parseUpstream
	}
	return add(&c.Upstreams, text, parse)
}

func addDoH(c *Config, text string) error { return c.addDefault(text, transport.ParseDoH) }

// WithTables returns the settings as they are with these tables, which may be nil: a default
// upstream such as "adguard" is the host of that name if they have one, and not the provider.
func (c *Config) WithTables(addresses func(wire.Name) []netip.Addr) *Config {
	for i, short := range c.ShortNames {
		name, _ := wire.ParseName(short) // each is a valid host name
		if addresses != nil && len(addresses(name)) > 0 {
			c = new(*c)
			c.Upstreams = slices.Clone(c.Upstreams)
			c.Upstreams[i], _ = transport.ParseDoH(short)
		}
	}
	return c
}
