package resolver

import (
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

var errRebind = wire.ExtendedError{Code: wire.ErrorBlocked, Text: "rebind protection removed a private address"}

// alsoInside holds what netip does not count as loopback, private or link-local.
var alsoInside = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), // reaches the host itself on most systems
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("::/96"),
	netip.MustParsePrefix("fec0::/10"),
}

// nat64 holds the networks whose addresses stand for the IPv4 address at their end.
var nat64 = []netip.Prefix{netip.MustParsePrefix("64:ff9b::/96"), netip.MustParsePrefix("64:ff9b:1::/48")}

// dropPrivate takes the records that lead to private addresses out of the kept
// ones, with their signatures, and reports whether there were any.
func (a *admission) dropPrivate() bool {
	var broken []wire.Type
	a.kept = slices.DeleteFunc(a.kept, func(rec record) bool {
		drop := a.leadsInside(rec)
		if drop && !slices.Contains(broken, rec.Type) {
			broken = append(broken, rec.Type)
		}
		return drop
	})
	a.kept = slices.DeleteFunc(a.kept, func(rec record) bool {
		return rec.Type == wire.TypeRRSIG && slices.Contains(broken, a.subject(rec))
	})
	return len(broken) > 0
}

func (a *admission) leadsInside(rec record) bool {
	switch uint16(rec.Type) {
	case dns.TypeA, dns.TypeAAAA:
		return isInside(a.msg[rec.Data:rec.End])
	case dns.TypeSVCB, dns.TypeHTTPS:
		header := dns.RR_Header{Rrtype: dns.TypeSVCB, Rdlength: uint16(rec.End - rec.Data)}
		rr, _, err := dns.UnpackRRWithHeader(header, a.msg[:rec.End], rec.Data)
		// A client may find a hint in what the codec cannot read.
		service, ok := rr.(*dns.SVCB)
		return err != nil || !ok || slices.ContainsFunc(service.Value, hintsInside)
	}
	return false
}

func hintsInside(param dns.SVCBKeyValue) bool {
	switch param := param.(type) {
	case *dns.SVCBIPv4Hint:
		return slices.ContainsFunc(param.Hint, isInside)
	case *dns.SVCBIPv6Hint:
		return slices.ContainsFunc(param.Hint, isInside)
	}
	return false
}

// isInside also holds for an address of the wrong size, of which a client may read a part.
func isInside(ip net.IP) bool {
	addr, ok := netip.AddrFromSlice(ip)
	addr = addr.Unmap()
	holds := func(p netip.Prefix) bool { return p.Contains(addr) }
	if slices.ContainsFunc(nat64, holds) {
		addr = netip.AddrFrom4([4]byte(ip[12:]))
	}
	return !ok || addr.IsLoopback() || addr.IsPrivate() || addr.IsLinkLocalUnicast() || slices.ContainsFunc(alsoInside, holds)
}
