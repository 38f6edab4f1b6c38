package dns64

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The name that has only these addresses, so that its AAAA records show the prefix.
var (
	ipv4Only          = wire.Name("\x08ipv4only\x04arpa\x00")
	ipv4OnlyAddresses = []netip.Addr{netip.MustParseAddr("192.0.0.170"), netip.MustParseAddr("192.0.0.171")}
)

// Discover asks a network's own servers for its NAT64 prefix (RFC 7050). The zero
// Prefix without an error means that they know of none. After an error it is worth
// asking again.
func Discover(ctx context.Context, servers transport.Transport) (netip.Prefix, error) {
	r, err := exchange(ctx, servers, wire.Question{Name: ipv4Only, Type: wire.TypeAAAA})
	if err == nil && !r.Rcode().IsAnswer() {
		err = fmt.Errorf("the reply for %s is %s", ipv4Only, r.Rcode())
	}
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("looking for a NAT64 prefix: %w", err)
	}
	// Servers rotate their records, and the choice should not change with that.
	var lowest netip.Prefix
	for ip := range r.addresses(wire.TypeAAAA) {
		if prefix := prefixOf(ip); prefix.IsValid() && (!lowest.IsValid() || prefix.Compare(lowest) < 0) {
			lowest = prefix
		}
	}
	return lowest, nil
}

// prefixOf returns the prefix in which ip embeds an address of ipv4only.arpa, or the
// zero Prefix. The longest is tried first, since a prefix may hold the same bytes.
func prefixOf(ip netip.Addr) netip.Prefix {
	for _, bits := range nat64.Lengths {
		prefix := netip.PrefixFrom(ip, bits).Masked()
		for _, known := range ipv4OnlyAddresses {
			// What follows the embedded address is a suffix, which a server may set.
			embedded := nat64.Embed(prefix, known)
			if embedded.IsValid() && bytes.HasPrefix(ip.AsSlice(), bytes.TrimRight(embedded.AsSlice(), "\x00")) {
				return prefix
			}
		}
	}
	return netip.Prefix{}
}

// isIPv4Only leaves out the zone's DS, by which a validator learns that it is unsigned.
func isIPv4Only(q wire.Question) bool {
	return q.Name.Within(ipv4Only) && (q.Type != wire.TypeDS || len(q.Name) > len(ipv4Only))
}

// answerIPv4Only answers without asking anyone (RFC 8880, section 7.1).
func (s *synthesizer) answerIPv4Only(ctx context.Context, q *wire.Query) ([]byte, error) {
	asked, zone := q.Question(), dns.Fqdn(ipv4Only.String())
	soa := []dns.RR{&dns.SOA{Hdr: header(zone, wire.TypeSOA, defaultTTL), Ns: zone, Mbox: "nobody.invalid.", Serial: 1, Minttl: defaultTTL}}
	if len(asked.Name) > len(ipv4Only) {
		return pack(q, outcome(wire.NXDomain, nil), nil, soa)
	}
	var records []dns.RR
	for _, ip := range ipv4OnlyAddresses {
		switch h := header(zone, asked.Type, defaultTTL); asked.Type {
		case wire.TypeA:
			records = append(records, &dns.A{Hdr: h, A: ip.AsSlice()})
		case wire.TypeAAAA:
			records = append(records, &dns.AAAA{Hdr: h, AAAA: s.embed(ip).AsSlice()})
		default:
			return pack(q, wire.Answer{}, nil, soa)
		}
	}
	s.spare(ctx)
	return pack(q, wire.Answer{}, records, nil)
}
