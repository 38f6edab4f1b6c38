// Package hosts reads hosts tables into a trie that says, for any name, whether
// it is blocked, has addresses, or is not listed.
//
// A [Builder] takes any number of tables and makes one immutable [Trie]. A
// look-up takes no lock, allocates nothing, and costs one hash probe a label.
// A million blocked names take about 33 MiB, none of which the garbage
// collector has to scan.
package hosts

import (
	"net/netip"
	"sort"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Trie holds the rules of some tables, keyed by labels from the right. It
// never changes and is safe for concurrent use. A nil or zero Trie is empty.
type Trie struct {
	tree     tree
	nameRoot node // names hang here, label by label; a node's value is a ruleRef
	addrRoot node // addresses hang here as one label each; the value is 1 + an index into owners

	rules      array[rule]
	owners     array[owner]
	ownerNames arena
	addrs      []netip.Addr // each address at its owner's index, then the answers that have several
	sources    []source
}

// An owner is the first name that an address was given.
type owner struct {
	addr     node
	position position
	name     uint32 // offset in Trie.ownerNames of the name's size, then the name
}

// A source is a table. Its line n has the position base+n.
type source struct {
	name string
	base position
}

func (t *Trie) isEmpty() bool { return t == nil || len(t.sources) == 0 }

// Lookup returns the rule that decides name.
//
// The most specific rule wins: the name's own, or else the nearest wildcard.
// Where equally specific rules disagree, an address beats a block, whatever
// their order and their tables.
func (t *Trie) Lookup(name wire.Name, typ wire.Type) Match {
	if t.isEmpty() {
		return Match{}
	}
	var best rule
	n, rest := t.nameRoot, len(name)-1
	for label := range name.Labels() {
		var found bool
		if n, found = t.tree.child(n, label); !found {
			break
		}
		rest -= 1 + len(label)
		if r := t.strongestAt(n, rest == 0); r.action != actionNone {
			best = r
		}
	}
	if best.action == actionNone {
		return Match{}
	}
	return Match{t, best}
}

// strongestAt returns the rule by which n decides its own name, or one under it.
func (t *Trie) strongestAt(n node, ownName bool) (best rule) {
	for _, r := range t.rulesAt(n) {
		if (ownName || r.scope != scopeExact) && (best.action == actionNone || r.outranks(best)) {
			best = r
		}
	}
	return best
}

// Reverse returns the first name that a table gives addr, and the line that does
// so. The name is nil if there is none, and must not be modified. For a wildcard
// it is the name without its "*.". The addresses that block have no name.
func (t *Trie) Reverse(addr netip.Addr) (name wire.Name, m Match) {
	if t.isEmpty() || !addr.IsValid() {
		return nil, Match{}
	}
	label := addr.As16()
	n, found := t.tree.child(t.addrRoot, label[:])
	if !found {
		return nil, Match{}
	}
	index := t.tree.value(n) - 1
	o := t.owners.at(index)
	record := t.ownerNames.from(o.name)
	end := 1 + int(record[0])
	return record[1:end:end], Match{t, answer(o.position, scopeExact, index)}
}

// answer returns a rule that answers with one address.
func answer(at position, s scope, addr uint32) rule {
	return rule{position: at, scope: s, action: actionAnswer, firstAddr: addr, addrCount: 1}
}

// A Match is the result of a look-up. The zero Match says that no rule applies.
type Match struct {
	trie *Trie
	rule rule
}

// Blocked reports whether the name is blocked.
func (m Match) Blocked() bool { return m.rule.action == actionBlock }

// Addrs returns the name's addresses, each once and in the order of the tables,
// or nil. They have no zone, and none is IPv4-mapped. Only the first 2,000 are
// kept, so that they always fit in a DNS message. The slice must not be modified.
func (m Match) Addrs() []netip.Addr {
	if m.rule.addrCount == 0 {
		return nil
	}
	end := m.rule.firstAddr + uint32(m.rule.addrCount)
	return m.trie.addrs[m.rule.firstAddr:end:end]
}

// Source returns the name of the table that holds the rule, or "" without a rule.
// Of several lines that block a name or give it addresses, the first counts.
func (m Match) Source() string { return m.source().name }

// Line returns the rule's line in its [Match.Source], from 1, or 0 without a rule.
func (m Match) Line() int { return int(m.rule.position - m.source().base) }

func (m Match) source() source {
	if m.trie == nil {
		return source{}
	}
	sources := m.trie.sources
	after := sort.Search(len(sources), func(i int) bool { return sources[i].base >= m.rule.position })
	return sources[after-1]
}
