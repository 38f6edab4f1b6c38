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
// the cache, as filters are applied to each reply and not to what is stored.
type Client struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Name  string
	Match []netip.Prefix
	// Lists adds its rules to those of [Options.Hosts].
	Lists *hosts.Trie
	// Unfiltered turns all blocking off. The tables' records still apply.
	Unfiltered bool
}

// clients finds the longest matching prefix, with one map look-up for each length in use.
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
	global, perClient *hosts.Trie
	off               bool   // nothing is blocked
	client            string // the name of the Client, if any
}

func (s *snapshot) filterFor(addr netip.Addr, off bool) filter {
	f := filter{global: s.Hosts, off: off}
	if client := s.clients.find(addr); client != nil {
		f.perClient, f.off, f.client = client.Lists, off || client.Unfiltered, client.Name
	}
	return f
}

// lookup returns the rule that decides a name.
func (f *filter) lookup(name wire.Name, t wire.Type) hosts.Match {
	if f.off {
		return f.global.Local(name, t)
	}
	return f.withClient(f.global.Lookup(name, t), name, t)
}

// blockOrAllow is lookup without the tables' records.
func (f *filter) blockOrAllow(name wire.Name, t wire.Type) hosts.Match {
	if f.off {
		return hosts.Match{}
	}
	return f.withClient(f.global.Filter(name, t), name, t)
}

func (f *filter) withClient(match hosts.Match, name wire.Name, t wire.Type) hosts.Match {
	if f.perClient != nil {
		if other := f.perClient.Lookup(name, t); other.Outranks(match) {
			return other
		}
	}
	return match
}

// canary is Firefox's canary domain. NXDOMAIN for it turns off Firefox's default
// DNS over HTTPS, which would bypass the blocklists.
var canary = wire.Name("\x13use-application-dns\x03net\x00")

const (
	reasonCanary = "with a blocklist loaded, this keeps Firefox from going around the relay"
	reasonAlias  = "it is an alias of a blocked name"
	reasonType   = "no name is relayed for this type"
)

func (f *filter) isCanary(name wire.Name) bool {
	return bytes.Equal(name, canary) && !f.off && (f.global.HasBlocklist() || f.perClient.HasBlocklist())
}
