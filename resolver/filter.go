package resolver

import (
	"bytes"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Rules are those that a person has made, and beat any list. The rule for the longer
// name wins, and of equals an allow. Each trie may be nil.
type Rules struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Block is built from blocklists, and Allow from allowlists.
	Block, Allow *hosts.Trie
}

func (r *Rules) isEmpty() bool { return r.Block == nil && r.Allow == nil }

func (r *Rules) lookup(name wire.Name) hosts.Match {
	if r.isEmpty() {
		return hosts.Match{}
	}
	block, allow := r.Block.Lookup(name, hosts.EveryType), r.Allow.Lookup(name, hosts.EveryType)
	blockLabels, _ := block.Wildcard()
	allowLabels, _ := allow.Wildcard()
	if allow.Allowed() && allowLabels >= blockLabels {
		return allow
	}
	return block
}

// A filter is the rules that apply to one query.
type filter struct {
	global *hosts.Trie
	rules  *Rules
	client *client
	who    hosts.Client
	off    bool // nothing is blocked
}

// use makes f the filter of a query.
func (f *filter) use(s *snapshot, c *call, off bool) {
	client := s.clients.find(c.client, c.clientID)
	f.global, f.rules, f.client, f.off = s.Hosts, &s.Rules, client, off || client.Unfiltered || client.Paused
	f.who.Addr, f.who.Others, f.who.Names = c.client, client.Device.Addrs, client.names
}

// lookup returns the rule that decides a name.
func (f *filter) lookup(name wire.Name, t wire.Type) hosts.Match {
	if f.off {
		return f.global.Local(name, t)
	}
	if f.client.Lists == nil && f.client.Rules.isEmpty() && f.rules.isEmpty() {
		return f.global.LookupFor(&f.who, name, t)
	}
	match, personal := f.withClient(f.global.LookupFor(&f.who, name, t), name, t), f.personal(name)
	if personal == (hosts.Match{}) {
		return match
	}
	// A table's name is blocked only by a rule that names it, not by a block of everything.
	if labels, _ := personal.Wildcard(); hasRecords(match) && (personal.Allowed() || labels == 0) {
		return match
	}
	return personal
}

// blockOrAllow is lookup without the tables' records.
func (f *filter) blockOrAllow(name wire.Name, t wire.Type) hosts.Match {
	if f.off {
		return hosts.Match{}
	}
	if personal := f.personal(name); personal != (hosts.Match{}) {
		return personal
	}
	return f.withClient(f.global.Filter(&f.who, name, t), name, t)
}

func (f *filter) personal(name wire.Name) hosts.Match {
	if match := f.client.Rules.lookup(name); match != (hosts.Match{}) {
		return match
	}
	return f.rules.lookup(name)
}

func (f *filter) withClient(match hosts.Match, name wire.Name, t wire.Type) hosts.Match {
	if f.client.Lists != nil {
		if other := f.client.Lists.LookupFor(&f.who, name, t); other.Outranks(match) {
			return other
		}
	}
	return match
}

// rewrite returns the line of the client's Rewrites for q, if there is one. A
// domain's mail and its other records stay as they are.
func (f *filter) rewrite(q wire.Question) hosts.Match {
	if f.off || f.client.Rewrites == nil || !isAddressType(q.Type) && uint16(q.Type) != dns.TypeHTTPS && q.Type != wire.TypeANY {
		return hosts.Match{}
	}
	return f.client.Rewrites.Local(q.Name, q.Type)
}

// matches returns every rule that covers a name, those that a person made first.
func (f *filter) matches(name wire.Name, t wire.Type) (personal, others []hosts.Match) {
	for _, trie := range []*hosts.Trie{f.client.Rules.Allow, f.client.Rules.Block, f.rules.Allow, f.rules.Block} {
		personal = append(personal, trie.Matches(name, t)...)
	}
	return personal, append(f.global.MatchesFor(&f.who, name, t), f.client.Lists.MatchesFor(&f.who, name, t)...)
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
	return bytes.Equal(name, canary) && !f.off &&
		(f.global.HasBlocklist() || f.client.Lists.HasBlocklist() || f.rules.Block != nil || f.client.Rules.Block != nil || f.client.Rewrites != nil)
}
