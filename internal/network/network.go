// Package network knows which names belong to the networks that the machine is
// on, and asks their name servers for them.
//
// A [Network] is one immutable moment, and a [Follower] keeps up with the system.
// Under it, package links reads the system, and portal gets past sign-in pages.
package network

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/network/links"
	"github.com/dnsrelay/dnsrelay/internal/netx/arpa"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Network is the machine's links, from one move to the next.
type Network struct {
	// ID is random rather than a hash, since two homes can look exactly alike.
	ID       string
	Links    []*Link
	Problems []string
	NAT64    netip.Prefix // zero if there is none

	// unserved are the domains under no public suffix whose links have no server.
	unserved []wire.Name
}

// newNetwork opens no socket yet.
func newNetwork(seen links.Snapshot, opts transport.Options) *Network {
	n := &Network{ID: rand.Text(), Problems: slices.Clone(seen.Problems), unserved: classify(seen.Unserved, false).Own}
	for _, offered := range seen.Links {
		link, err := openLink(offered, opts)
		if err != nil {
			n.Problems = append(n.Problems, fmt.Sprintf("cannot use a name server of %s: %v", offered.Name, err))
		}
		if link != nil {
			n.Links = append(n.Links, link)
		}
	}
	return n
}

func (n *Network) close() {
	for _, link := range n.Links {
		link.servers.Close()
	}
}

// PrivateDomains returns the domains that the default upstreams must never hear of.
func (n *Network) PrivateDomains() []wire.Name {
	domains := slices.Concat(customaryDomains, n.unserved)
	for _, link := range n.Links {
		domains = append(domains, link.Claims.Own...)
	}
	return domains
}

// SearchDomains returns the public domains that some link claims.
func (n *Network) SearchDomains() (domains []wire.Name) {
	for _, link := range n.Links {
		domains = append(domains, link.Claims.Public...)
	}
	return domains
}

// Servers returns the addresses from which the links' name servers would ask the relay.
func (n *Network) Servers() (addrs []netip.Addr) {
	for _, link := range n.Links {
		for _, server := range link.Servers {
			addrs = append(addrs, server.Addr().Unmap().WithZone(""))
		}
	}
	return addrs
}

// PrivateLink returns the link to ask for a private name, or nil. Only its local
// servers hear of the name, unless the link claims it and is a VPN or has none.
func (n *Network) PrivateLink(name wire.Name) (link *Link, allServers bool) {
	if link := n.claimant(name); link != nil {
		return link, link.VPN || len(link.Local) == 0
	}
	if link := cmp.Or(n.reverseOwner(name), n.main()); link != nil && len(link.Local) > 0 {
		return link, false
	}
	return nil, false
}

// AnyLink returns the link that the word "network" stands for, given a name. It is
// nil only if there is no link.
func (n *Network) AnyLink(name wire.Name) *Link {
	return cmp.Or(n.claimant(name), n.reverseOwner(name), n.main())
}

// SearchLink returns the link with the longest public domain that holds name, or nil.
func (n *Network) SearchLink(name wire.Name) *Link {
	return n.bestClaim(name, func(l *Link) []wire.Name { return l.Claims.Public })
}

// claimant returns the link that claims name, or nil. A VPN's claim beats any other,
// even a longer one, which whoever runs the LAN could make up.
func (n *Network) claimant(name wire.Name) *Link {
	vpn := n.bestClaim(name, func(l *Link) []wire.Name {
		if l.VPN {
			return l.Claims.Own
		}
		return nil
	})
	return cmp.Or(vpn, n.bestClaim(name, func(l *Link) []wire.Name { return l.Claims.Own }), n.SearchLink(name))
}

func (n *Network) bestClaim(name wire.Name, claims func(*Link) []wire.Name) (best *Link) {
	longest := 0
	for _, link := range n.Links {
		if match := longestMatch(name, claims(link)); len(match) > longest {
			best, longest = link, len(match)
		}
	}
	return best
}

// reverseOwner returns the link on which the address of a reverse name is, or nil.
func (n *Network) reverseOwner(name wire.Name) (best *Link) {
	zone, _ := arpa.Parse(name)
	longest := -1
	for _, link := range n.Links {
		for _, subnet := range link.Subnets {
			if subnet.Bits() > longest && subnet.Bits() <= zone.Bits() && subnet.Contains(zone.Addr()) {
				best, longest = link, subnet.Bits()
			}
		}
	}
	return best
}

// main returns the link through which the machine reaches the Internet, or nil.
func (n *Network) main() *Link {
	if len(n.Links) == 0 {
		return nil
	}
	return n.Links[max(slices.IndexFunc(n.Links, func(l *Link) bool { return !l.VPN }), 0)]
}
