package resolver

import (
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A specialUse is a reason not to ask the public DNS about a name.
type specialUse uint8

const (
	ordinary        specialUse = iota
	loopback                   // localhost (RFC 6761)
	loopbackReverse            // the reverse names of its addresses
	nonexistent                // invalid (RFC 6761) and onion (RFC 7686)
	empty                      // resolver.arpa, lest clients take our upstream for us (RFC 9462)
	private                    // has a meaning in the local network only
)

var (
	homeArpa     = wire.Name("\x04home\x04arpa\x00")
	resolverArpa = wire.Name("\x08resolver\x04arpa\x00")
)

// privateReverse holds the reverse zones of RFC 6303 and RFC 7793.
var privateReverse = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.0.2.0/24"),
	netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("198.51.100.0/24"),
	netip.MustParsePrefix("203.0.113.0/24"),
	netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/128"),
	netip.MustParsePrefix("::1/128"),
	netip.MustParsePrefix("2001:db8::/32"),
	netip.MustParsePrefix("fd00::/8"),
	netip.MustParsePrefix("fe80::/10"),
}

func specialUseOf(q wire.Question) specialUse {
	use := specialUseOfName(q.Name)
	isAddress := q.Type == wire.TypeA || q.Type == wire.TypeAAAA
	switch {
	case use == private && q.Type == wire.TypeDS:
		return ordinary // a validator needs the public proof that the zone is unsigned
	case use == ordinary && isAddress && !q.Name.IsRoot() && q.Name.Parent().IsRoot():
		return private // a single label is a neighbour's host name
	}
	return use
}

func specialUseOfName(name wire.Name) specialUse {
	top := name
	for !top.Parent().IsRoot() {
		top = top.Parent()
	}
	switch string(top.Label()) {
	case "localhost":
		return loopback
	case "invalid", "onion":
		return nonexistent
	case "local", "lan", "internal":
		return private
	case "arpa":
		return specialUseOfArpa(name)
	}
	return ordinary
}

func specialUseOfArpa(name wire.Name) specialUse {
	zone, addr := parseReverse(name)
	covers := func(p netip.Prefix) bool { return zone.Bits() >= p.Bits() && p.Contains(zone.Addr()) }
	switch {
	case name.Within(resolverArpa):
		return empty
	case slices.Contains(loopbackAddrs, addr):
		return loopbackReverse
	case name.Within(homeArpa), slices.ContainsFunc(privateReverse, covers):
		return private
	}
	return ordinary
}
