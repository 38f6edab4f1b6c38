// Package hosts reads hosts tables, blocklists and allowlists into a trie that
// says, for any name, whether it is blocked, is allowed or has records, and
// by which line.
//
// A [Builder] takes any number of sources and makes one immutable [Trie], and
// [Join] combines tries without copying them. A look-up takes no lock, allocates
// nothing, and costs at most one hash probe a label in each trie.
// A million blocked names take about 25 MiB, none of which the garbage
// collector has to scan.
package hosts

import (
	"net/netip"
	"slices"
	"sort"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// A Trie holds the rules of some sources, keyed by labels from the right. It
// never changes and is safe for concurrent use. A nil or zero Trie is empty.
type Trie struct {
	views []view // one, unless it comes from [Join]
}

func (t *Trie) allViews() []view {
	if t == nil {
		return nil
	}
	return t.views
}

// HasBlocklist reports whether a blocklist is among the sources.
func (t *Trie) HasBlocklist() bool {
	return slices.ContainsFunc(t.allViews(), func(v view) bool { return v.hasBlocklist })
}

// Size returns about how many bytes of memory the rules take.
func (t *Trie) Size() int64 { return t.usage().memory }

// A Match is the result of a look-up. The zero Match says that no rule applies.
type Match struct {
	part *part
	rule nodeRule
	node node
}

// Blocked reports whether the name is blocked.
func (m Match) Blocked() bool { return m.rule.action.Blocks() }

// Allowed reports whether the rule is an allowlist's, or an exception (@@).
func (m Match) Allowed() bool { return m.rule.action.Filters() && !m.Blocked() }

// Outranks reports whether m is of a stronger kind than other, in the order of
// [Trie.Lookup]. They may come from different tries. Any rule outranks the zero Match.
func (m Match) Outranks(other Match) bool {
	return m.rule.action.Strength() > other.rule.action.Strength()
}

// Addrs returns the name's addresses, each once and in the order of the tables,
// or nil. They have no zone, and none is IPv4-mapped. Only the first 2,000 are
// kept, so that they always fit in a DNS message. The slice must not be modified.
func (m Match) Addrs() []netip.Addr {
	if m.rule.addrCount == 0 {
		return nil
	}
	end := m.rule.detail + uint32(m.rule.addrCount)
	return m.part.addrs[m.rule.detail:end:end]
}

// Wildcard reports whether the rule covers more than one name, and how many labels
// the name has under which it does so. A pattern has none.
func (m Match) Wildcard() (labels int, ok bool) {
	if m.part == nil || m.rule.scope == rule.Exact {
		return 0, false
	}
	if m.part.patternAt(m.node) == nil {
		for n := m.node; n != m.part.nameRoot; n, _, _ = m.part.tree.record(n) {
			labels++
		}
	}
	return labels, true
}

// Source returns the name of the table or list that holds the rule, or "" without
// a rule. Of several lines that say the same of a name, the first counts.
func (m Match) Source() string { return m.source().name }

// Line returns the rule's line in its [Match.Source], from 1, or 0 without a rule.
func (m Match) Line() int { return int(m.rule.position - m.source().base) }

// Text returns the rule's line as it was written, or "" without a rule. It is
// cut after about 320 bytes, and what is not printable is escaped.
func (m Match) Text() string {
	if m.part == nil {
		return ""
	}
	var name []byte
	if m.part.patternAt(m.node) == nil {
		name = appendDotted(nil, m.part.appendNodeName(nil, m.node))
	}
	return reader.Printable(m.part.lines.line(m.rule.position, m.rule.scope, name), maxTextSize)
}

func (m Match) source() source {
	if m.part == nil {
		return source{}
	}
	sources := m.part.sources
	after := sort.Search(len(sources), func(i int) bool { return sources[i].base >= m.rule.position })
	return sources[after-1]
}
