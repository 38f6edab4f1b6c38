// Package hosts reads hosts tables, blocklists and allowlists into a trie that
// says, for any name, whether it is blocked, is allowed or has addresses, and
// by which line.
//
// A [Builder] takes any number of sources and makes one immutable [Trie]. A
// look-up takes no lock, allocates nothing, and costs at most one hash probe a
// label. A million blocked names take about 25 MiB, none of which the garbage
// collector has to scan.
package hosts

import (
	"net/netip"
	"sort"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// A Trie holds the rules of some sources, keyed by labels from the right. It
// never changes and is safe for concurrent use. A nil or zero Trie is empty.
type Trie struct {
	tree        tree
	nameRoot    node // names hang here, by packed labels; a node's value is a ruleRef
	patternRoot node // so do patterns, each with its index as the label
	addrRoot    node // addresses hang here as one label each; the value is 1 + an index into reverse

	rules        array[nodeRule]
	sources      []source
	lines        lineStore
	hasBlocklist bool

	answers      array[answer]
	reverse      array[reverseEntry]
	reverseNames arena
	addrs        []netip.Addr // each address at its index in reverse, then the answers that have several

	deferred      array[deferredRule]
	conditions    []condition // the first is no condition
	typeIndexes   []typeIndex
	patterns      []*pattern.Pattern
	patternGroups []patternGroup // the strongest first
}

// A source is a table or a list. Its line n has the position base+n.
type source struct {
	name  string
	kind  reader.Kind
	base  position
	last  position // of its last rule, or base
	rules int      // repeats too
	nodes int      // that it added to the tree's index
}

func (s *source) contains(at position) bool { return s.base < at && at <= s.last }

func (t *Trie) isEmpty() bool { return t == nil || len(t.sources) == 0 }

func (t *Trie) newestSource() *source { return &t.sources[len(t.sources)-1] }

// HasBlocklist reports whether a blocklist is among the sources.
func (t *Trie) HasBlocklist() bool { return t != nil && t.hasBlocklist }

// A Match is the result of a look-up. The zero Match says that no rule applies.
type Match struct {
	trie *Trie
	rule nodeRule
	node node
}

// Blocked reports whether the name is blocked.
func (m Match) Blocked() bool {
	return m.rule.action.Strength() == rule.Block || m.rule.action == rule.ImportantBlock
}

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
	return m.trie.addrs[m.rule.detail:end:end]
}

// Source returns the name of the table or list that holds the rule, or "" without
// a rule. Of several lines that say the same of a name, the first counts.
func (m Match) Source() string { return m.source().name }

// Line returns the rule's line in its [Match.Source], from 1, or 0 without a rule.
func (m Match) Line() int { return int(m.rule.position - m.source().base) }

// Text returns the rule's line as it was written, or "" without a rule. It is
// cut after about 320 bytes, and what is not printable is escaped.
func (m Match) Text() string {
	if m.trie == nil {
		return ""
	}
	var name []byte
	if m.trie.patternAt(m.node) == nil {
		name = appendDotted(nil, m.trie.appendNodeName(nil, m.node))
	}
	return reader.Printable(m.trie.lines.line(m.rule.position, m.rule.scope, name), maxTextSize)
}

func (m Match) source() source {
	if m.trie == nil {
		return source{}
	}
	sources := m.trie.sources
	after := sort.Search(len(sources), func(i int) bool { return sources[i].base >= m.rule.position })
	return sources[after-1]
}
