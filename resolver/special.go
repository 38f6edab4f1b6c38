package resolver

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/arpa"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A specialUse is a reason not to leave a name to the public DNS.
type specialUse uint8

const (
	ordinary        specialUse = iota
	loopback                   // localhost (RFC 6761)
	loopbackReverse            // the reverse names of its addresses
	nonexistent                // invalid (RFC 6761) and onion (RFC 7686)
	empty                      // resolver.arpa, or clients would discover the upstream and bypass the relay (RFC 9462)
	private                    // has a meaning in the local network only
	searched                   // is public, but under a search domain of the network
)

var (
	homeArpa     = wire.Name("\x04home\x04arpa\x00")
	resolverArpa = wire.Name("\x08resolver\x04arpa\x00")
)

func specialUseOf(q wire.Question) specialUse {
	use := specialUseOfName(q.Name)
	switch {
	case use == private && q.Type == wire.TypeDS:
		return ordinary // a validator needs the public proof that the zone is unsigned
	case use == ordinary && isAddressType(q.Type) && !q.Name.IsRoot() && q.Name.Parent().IsRoot():
		return private // a single label names a host on the local network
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
	zone, addr := arpa.Parse(name)
	switch {
	case name.Within(resolverArpa):
		return empty
	case slices.Contains(loopbackAddrs, addr):
		return loopbackReverse
	case name.Within(homeArpa), addrclass.HasLocalReverseZone(zone):
		return private
	}
	return ordinary
}
