package resolver

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Client is a set of addresses with a filter of its own. All clients share
// the cache, which holds answers and never verdicts.
type Client struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Name  string
	Match []netip.Prefix
	// Lists adds its rules to those of [Options.Hosts].
	Lists *hosts.Trie
	// Unfiltered turns all blocking off. The tables' addresses still apply.
	Unfiltered bool
}

// clients finds a client in one step for each length of prefix in use.
type clients struct {
	byPrefix map[netip.Prefix]*Client
	lengths  []int // longest first
}

func newClients(all []Client) clients {
	cs := clients{byPrefix: map[netip.Prefix]*Client{}}
	for _, client := range all {
		for _, prefix := range client.Match {
			if prefix = prefix.Masked(); prefix.IsValid() && cs.byPrefix[prefix] == nil {
				cs.byPrefix[prefix] = &client
				cs.lengths = append(cs.lengths, prefix.Bits())
			}
		}
	}
	slices.SortFunc(cs.lengths, func(a, b int) int { return cmp.Compare(b, a) })
	cs.lengths = slices.Compact(cs.lengths)
	return cs
}

func (cs *clients) find(addr netip.Addr) *Client {
	for _, length := range cs.lengths {
		if length > addr.BitLen() {
			continue
		}
		if client := cs.byPrefix[netip.PrefixFrom(addr, length).Masked()]; client != nil {
			return client
		}
	}
	return nil
}

// A filter is the rules that apply to one query.
type filter struct {
	global, own *hosts.Trie
	off         bool
	client      string // its name
}

func (s *snapshot) filterFor(addr netip.Addr, off bool) filter {
	f := filter{global: s.Hosts, off: off}
	if client := s.clients.find(addr); client != nil {
		f.own, f.off, f.client = client.Lists, off || client.Unfiltered, client.Name
	}
	return f
}

// lookup returns the rule that decides a name.
func (f *filter) lookup(name wire.Name, t wire.Type) hosts.Match {
	if f.off {
		return f.global.Address(name)
	}
	match := f.global.Lookup(name, t)
	if f.own != nil {
		if own := f.own.Lookup(name, t); own.Outranks(match) {
			return own
		}
	}
	return match
}

// canary is the name whose absence tells Firefox to keep to the network's resolver.
var canary = wire.Name("\x13use-application-dns\x03net\x00")

const (
	reasonCanary = "with a blocklist loaded, this keeps Firefox from going around the relay"
	reasonAlias  = "it is an alias of a blocked name"
)

func (f *filter) isCanary(name wire.Name) bool {
	return bytes.Equal(name, canary) && !f.off && (f.global.HasBlocklist() || f.own.HasBlocklist())
}

// blockedAlias returns the first blocked name that answer leads through, or
// nil. Trackers hide behind a CNAME in the domain of the site that uses them.
func (c *call) blockedAlias(answer wire.Answer) (wire.Name, hosts.Match) {
	if !c.allowed {
		for alias := range answer.Aliases() {
			if rule := c.filter.lookup(alias, c.query.Question().Type); rule.Blocked() {
				return alias, rule
			}
		}
	}
	return nil, hosts.Match{}
}
