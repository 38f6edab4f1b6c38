package sysdns

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

var (
	sharedSpace = netip.MustParsePrefix("100.64.0.0/10") // used by VPNs
	isDomain    = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`).MatchString
)

// Route returns the domains that only the previous servers may know, and those
// servers. Both are empty if there is nothing to route.
func (c Change) Route() (domains []string, servers []netip.Addr) {
	isPublic := func(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.IsPrivate() && !sharedSpace.Contains(a) }
	for _, server := range c.Servers {
		if server != c.Relay && !isStub(server) { // those would loop
			servers = appendNew(servers, server)
		}
	}
	for _, domain := range c.Search {
		if isDomain(domain) {
			domains = appendNew(domains, strings.ToLower(strings.TrimSuffix(domain, ".")))
		}
	}
	// A public server knows no private address, and its NXDOMAIN would count as the answer.
	if private := slices.DeleteFunc(slices.Clone(servers), isPublic); len(private) > 0 {
		servers = private
		domains = append(domains, "10.in-addr.arpa", "168.192.in-addr.arpa", "d.f.ip6.arpa")
	}
	for _, server := range servers {
		// Of the ranges that take many zones, only the server's own.
		if b := server.AsSlice(); server.Is4() && !isPublic(server) && (b[0] == 172 || b[0] == 100) {
			domains = appendNew(domains, fmt.Sprintf("%d.%d.in-addr.arpa", b[1], b[0]))
		}
	}
	if len(domains) == 0 || len(servers) == 0 {
		return nil, nil
	}
	return domains, servers
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
