package links

import (
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Link is one network that the machine is on.
type Link struct {
	Name    string           // the interface, or the file that told of it
	Servers []netip.AddrPort // at least one, and never the relay or a stub that leads to it
	Domains []wire.Name      // search and routing domains, in lower case, never the root
	Subnets []netip.Prefix   // of the machine's addresses there
	// VPN is set if the user vouches for the domains: they are a VPN's, or were
	// set by hand. Otherwise they came by DHCP, from whoever runs the network.
	VPN bool
}

// A Snapshot is what the system said at one moment.
type Snapshot struct {
	// Links come in the order of preference, so the first that is no VPN is the
	// network through which the machine reaches the Internet.
	Links []Link
	// Unserved are the domains of the links that have no server to ask.
	Unserved []wire.Name
	// Attachment sums up how the machine is connected, also where it has no name
	// server: subnets, gateways, losses of carrier. It is only compared, and
	// differs after a move between two networks that offer the same.
	Attachment string
	// Problems say why links may be missing, each with its remedy.
	Problems []string
}

// clone returns a copy whose lists the caller may edit.
func (s Snapshot) clone() Snapshot {
	s.Links, s.Unserved, s.Problems = slices.Clone(s.Links), slices.Clone(s.Unserved), slices.Clone(s.Problems)
	for i := range s.Links {
		l := &s.Links[i]
		l.Servers, l.Domains, l.Subnets = slices.Clone(l.Servers), slices.Clone(l.Domains), slices.Clone(l.Subnets)
	}
	return s
}
