package resolver

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/netx/arpa"
	"github.com/dnsrelay/dnsrelay/wire"
)

func isAddressType(t wire.Type) bool { return t == wire.TypeA || t == wire.TypeAAAA }

func hasRecords(m hosts.Match) bool { return len(m.Addrs()) > 0 || len(m.Records()) > 0 }

// aliasOf returns the table's CNAME for a name, or nil. It hides the name's other records.
func aliasOf(m hosts.Match) *hosts.Record {
	records := m.Records()
	if i := slices.IndexFunc(records, func(r hosts.Record) bool { return r.Type == wire.TypeCNAME }); i >= 0 {
		return &records[i]
	}
	return nil
}

// tableAnswers reports whether m, the rule for name, has the last word on the type asked.
// A name's own line has it on all types. A wildcard leaves the zone's other records, such
// as its SOA and an ACME challenge, to the route.
func (c *call) tableAnswers(m hosts.Match, name wire.Name) bool {
	if _, wild := m.Wildcard(); !wild || !hasRecords(m) {
		return hasRecords(m)
	}
	if c.opts.isRoutedPast(m, name) || c.leadsBack(m) {
		return false
	}
	if aliasOf(m) != nil {
		return true
	}
	switch t := c.question.Type; uint16(t) {
	case dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeANY:
		return true
	default:
		return slices.ContainsFunc(m.Records(), func(r hosts.Record) bool { return r.Type == t })
	}
}

// leadsBack reports whether m is an alias of the name asked. A wildcard may cover its
// own target, and where that leads.
func (c *call) leadsBack(m hosts.Match) bool {
	alias := aliasOf(m)
	return alias != nil && bytes.Equal(alias.Data, c.question.Name)
}

// isRoutedPast reports whether m is a table's wildcard that a more specific route takes name from.
func (s *snapshot) isRoutedPast(m hosts.Match, name wire.Name) bool {
	if !hasRecords(m) {
		return false
	}
	labels, wild := m.Wildcard()
	if !wild {
		return false
	}
	_, domain := s.routes.match(name)
	for ; labels > 0 && !domain.IsRoot(); labels-- {
		domain = domain.Parent()
	}
	return !domain.IsRoot()
}

func (c *call) buildFromTable(m hosts.Match) {
	c.builder.Reset(wire.NoError, false)
	if alias := aliasOf(m); alias != nil {
		c.builder.Add(wire.AnswerSection, 0, wire.TypeCNAME, c.ttlOf(m, wire.TypeCNAME), alias.Data)
		return
	}
	if c.addAddresses(m.Addrs(), m) {
		return // also for ANY, which may be answered in part (RFC 8482)
	}
	var last wire.Type
	var ttl uint32
	for _, r := range m.Records() {
		if (r.Type == c.question.Type || c.question.Type == wire.TypeANY) && !isAddressType(r.Type) {
			if r.Type != last {
				last, ttl = r.Type, c.ttlOf(m, r.Type)
			}
			c.builder.Add(wire.AnswerSection, 0, r.Type, ttl, r.Data)
		}
	}
	if last == 0 {
		c.buildNegative(wire.NoError)
	}
}

// ttlOf returns the TTL of a table's RRset: the first that a line states, as all
// its records must have the same (RFC 2181, section 5.2).
func (c *call) ttlOf(m hosts.Match, t wire.Type) uint32 {
	for _, r := range m.Records() {
		if r.Type == t && r.HasTTL {
			return r.TTL
		}
	}
	return c.localTTL()
}

// reverse returns the tables' name for the address that a reverse name stands for, or nil.
func (s *snapshot) reverse(name wire.Name) (wire.Name, hosts.Match) {
	_, addr := arpa.Parse(name)
	return s.Hosts.Reverse(addr)
}

// existsForOtherTypes reports whether NXDOMAIN for name would be untrue, because
// the relay itself takes some of its types elsewhere than the one asked.
func (c *call) existsForOtherTypes(name wire.Name) bool {
	if m := c.opts.Hosts.Local(name, hosts.EveryType); hasRecords(m) && !c.opts.isRoutedPast(m, name) {
		return !c.leadsBack(m)
	}
	if host, _ := c.opts.reverse(name); host != nil {
		return true
	}
	return isAddressType(c.question.Type) && isTopLevelDomain(name)
}

func isTopLevelDomain(name wire.Name) bool {
	if name.IsRoot() || !name.Parent().IsRoot() || specialUseOfName(name) != ordinary {
		return false
	}
	_, icann := publicsuffix.PublicSuffix("x." + name.String()) // some are listed only as *.ck is
	return icann
}
