package links

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	dnsPort = 53
	dotPort = 853

	maxLinks   = 32
	maxServers = 8   // of a link
	maxDomains = 256 // of a link
)

// An offer is what a source says of one link, unchecked.
type offer struct {
	name     string
	iface    string // if the source knows it; otherwise the routes tell
	servers  []netip.AddrPort
	domains  []domain
	vpn      bool // the whole link is a VPN
	priority int  // lower is preferred
}

type domain struct {
	name    string
	vouched bool // set by hand, and not by the network
}

// canonical returns a domain without the marks in which sources differ.
func canonical(name string) string {
	return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(name, "~"), "."))
}

// parseDomain accepts host names only, since the text is a stranger's.
func parseDomain(text string) (wire.Name, bool) {
	text = canonical(text)
	if text == "" || strings.Trim(text, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
		return nil, false
	}
	name, err := wire.ParseName(text)
	return name, err == nil && !name.IsRoot()
}

// parseServer reads an address, which may have a port.
func parseServer(text string) (netip.AddrPort, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(addr, dnsPort), true
	}
	server, err := netip.ParseAddrPort(text)
	return server, err == nil
}

func parseServers(texts []string) (servers []netip.AddrPort) {
	for _, text := range texts {
		if server, ok := parseServer(text); ok {
			servers = append(servers, server)
		}
	}
	return servers
}

func toDomains(names []string, vouched bool) (domains []domain) {
	for _, name := range names {
		domains = append(domains, domain{name, vouched})
	}
	return domains
}

// A filter tells the network's servers from addresses that lead back to the relay, or nowhere.
type filter struct {
	isSelf func(netip.AddrPort) bool
	// noStubs also refuses the addresses at which local forwarders listen. A user
	// may name one, but one in the system's settings is likely to ask the relay.
	noStubs bool
}

var localForwarders = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.AddrFrom4([4]byte{127, 0, 1, 1}), netip.IPv6Loopback()}

func (f filter) accepts(server netip.AddrPort) bool {
	addr := server.Addr().Unmap()
	switch {
	case !addr.IsGlobalUnicast() && !addr.IsLoopback() && !addr.IsLinkLocalUnicast(), server.Port() == 0, server.Port() == dotPort:
		return false
	case server.Port() == dnsPort && (resolvconf.IsResolvedStub(addr) || f.noStubs && slices.Contains(localForwarders, addr)):
		return false
	}
	return f.isSelf == nil || !f.isSelf(netip.AddrPortFrom(addr, server.Port()))
}

// A candidate is a link with what ranks it.
type candidate struct {
	Link
	via      interfaces
	priority int
	metric   int64
}

// isSideNetwork reports whether c is neither a VPN nor a way to the Internet.
func (c candidate) isSideNetwork() bool { return !c.VPN && c.metric == noDefaultRoute }

// assemble checks the offers against the interfaces, and puts them in order.
func assemble(offers []offer, ifaces interfaces, f filter) (s Snapshot) {
	var candidates []candidate
	for _, o := range mergeOffers(offers) {
		c := o.locate(ifaces, f)
		vouched, learned, cut := o.sortDomains()
		if len(c.Servers) == 0 {
			s.Unserved = slices.Concat(s.Unserved, vouched, learned)
			s.Unserved = s.Unserved[:min(len(s.Unserved), maxDomains)]
			continue
		}
		if cut {
			s.Problems = append(s.Problems, fmt.Sprintf("%s has over %d domains, and the rest are ignored: give those a route.", o.name, maxDomains))
		}
		// A link with both kinds of domain becomes two, so that the network's gain
		// nothing from the user's. The way to the Internet stays an ordinary link.
		if o.vpn || len(vouched) > 0 {
			c.VPN, c.Domains = true, vouched
			candidates = append(candidates, c)
		}
		if !o.vpn && (len(vouched) == 0 || len(learned) > 0 || c.metric != noDefaultRoute) {
			c.VPN, c.Domains = false, learned
			candidates = append(candidates, c)
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Or(
			btoi(b.VPN)-btoi(a.VPN),
			btoi(a.isSideNetwork())-btoi(b.isSideNetwork()),
			cmp.Compare(a.priority, b.priority),
			cmp.Compare(a.metric, b.metric))
	})
	if len(candidates) > maxLinks {
		candidates = candidates[:maxLinks]
		s.Problems = append(s.Problems, fmt.Sprintf("There are over %d links, and the rest are ignored: give their domains a route.", maxLinks))
	}
	var serving interfaces
	for _, c := range candidates {
		s.Links = append(s.Links, c.Link)
		if !c.VPN {
			serving = append(serving, c.via...)
		}
	}
	s.Attachment = ifaces.attachment(serving)
	return s
}

// mergeOffers joins those for one link, such as its IPv4 and its IPv6 settings.
func mergeOffers(offers []offer) (merged []offer) {
	for _, o := range offers {
		n := slices.IndexFunc(merged, func(m offer) bool { return m.name == o.name && m.vpn == o.vpn })
		if n < 0 {
			merged = append(merged, o)
			continue
		}
		m := &merged[n]
		m.servers, m.domains = slices.Concat(m.servers, o.servers), slices.Concat(m.domains, o.domains)
		m.priority = min(m.priority, o.priority)
	}
	return merged
}

// locate finds the interface of each server, and keeps the servers that can be asked.
func (o offer) locate(ifaces interfaces, f filter) candidate {
	c := candidate{Link: Link{Name: o.name}, priority: o.priority, metric: noDefaultRoute}
	for _, server := range o.servers {
		addr := server.Addr().Unmap()
		needsZone := addr.Is6() && addr.IsLinkLocalUnicast()
		if !needsZone {
			addr = addr.WithZone("")
		}
		via := cmp.Or(ifaces.named(o.iface), ifaces.reaching(addr))
		if via != nil && !via.up || via == nil && needsZone {
			continue
		}
		if needsZone {
			addr = addr.WithZone(via.name)
		}
		server = netip.AddrPortFrom(addr, server.Port())
		if len(c.Servers) == maxServers || slices.Contains(c.Servers, server) || !f.accepts(server) {
			continue
		}
		c.Servers = append(c.Servers, server)
		if via != nil && !slices.Contains(c.via, via) {
			c.via, c.Subnets = append(c.via, via), append(c.Subnets, via.subnets()...)
			c.metric = min(c.metric, via.defaultMetric())
		}
	}
	return c
}

// sortDomains returns the valid domains, each once, and whether there were too many.
func (o offer) sortDomains() (vouched, learned []wire.Name, cut bool) {
	has := func(names []wire.Name, name wire.Name) bool {
		return slices.ContainsFunc(names, func(other wire.Name) bool { return bytes.Equal(other, name) })
	}
	for _, d := range o.domains {
		name, ok := parseDomain(d.name)
		switch {
		case !ok || has(vouched, name) || has(learned, name):
		case len(vouched)+len(learned) == maxDomains:
			return vouched, learned, true
		case d.vouched || o.vpn:
			vouched = append(vouched, name)
		default:
			learned = append(learned, name)
		}
	}
	return vouched, learned, false
}
