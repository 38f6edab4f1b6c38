package sysdns

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

var isDomain = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`).MatchString

// Route returns the domains that only the previous servers may know, and those
// servers. Both are empty if there is nothing to route.
func (c Change) Route() (domains []string, servers []netip.Addr) {
	for _, server := range c.Servers {
		if server != c.Relay && !isStub(server) { // a query to either would come back to the relay
			servers = appendNew(servers, server)
		}
	}
	for _, domain := range c.Search {
		if isDomain(domain) {
			domains = appendNew(domains, strings.ToLower(strings.TrimSuffix(domain, ".")))
		}
	}
	// A public server knows no private address, and its NXDOMAIN would count as the answer.
	if private := slices.DeleteFunc(slices.Clone(servers), addrclass.IsPublic); len(private) > 0 {
		servers = private
		domains = append(domains, "10.in-addr.arpa", "168.192.in-addr.arpa", "d.f.ip6.arpa")
	}
	for _, server := range servers {
		// 172.16/12 and 100.64/10 span many reverse zones, so route only the server's own.
		if b := server.AsSlice(); server.Is4() && !addrclass.IsPublic(server) && (b[0] == 172 || b[0] == 100) {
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
