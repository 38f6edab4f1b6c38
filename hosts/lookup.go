package hosts

import (
	"cmp"
	"iter"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Lookup returns the rule that decides a question.
//
// All tables together give one rule: the name's own line, or else the nearest
// wildcard, and an address before an equally specific block. Of that and the
// lists' rules, the strongest wins:
// a table's address, an allowlist, @@ with $important, $important, @@, a
// block. Of equals, a table comes before a list, a name before a pattern, the
// more specific name before the less, and the earlier line before the later.
func (t *Trie) Lookup(name wire.Name, typ wire.Type) Match {
	if t.isEmpty() {
		return Match{}
	}
	var best, list Match
	for n, suffix := range t.path(name) {
		fromTables, fromLists := t.strongestAt(n, len(suffix) == len(name), name, typ)
		if fromTables.action != rule.None {
			best = Match{t, fromTables, n}
		}
		if fromLists.action != rule.None && fromLists.action >= list.rule.action {
			list = Match{t, fromLists, n}
		}
	}
	if list.Outranks(best) {
		best = list
	}
	if len(t.patternGroups) > 0 {
		if m := t.strongestPattern(name, typ, best.rule.action.Strength()); m.Outranks(best) {
			best = m
		}
	}
	return best
}

// path yields the nodes that have rules, from the root down to name, each with its own name.
func (t *Trie) path(name wire.Name) iter.Seq2[node, wire.Name] {
	return func(yield func(node, wire.Name) bool) {
		var starts [rule.MaxNameSize / 2]uint8
		labels, at := 0, 0
		for ; at < len(name)-1; at += 1 + int(name[at]) {
			starts[labels] = uint8(at)
			labels++
		}
		var packed [maxPackedSize]byte
		for n, found := t.nameRoot, true; found; n, found = t.tree.child(n, appendPacked(packed[:0], name[at:].Label())) {
			if t.tree.value(n) != 0 && !yield(n, name[at:]) || labels == 0 {
				return
			}
			labels--
			at = int(starts[labels])
		}
	}
}

// strongestAt returns the strongest rule of the tables and of the lists at n that
// applies to name. ownName says that n is name's own node, and not an ancestor.
func (t *Trie) strongestAt(n node, ownName bool, name wire.Name, typ wire.Type) (fromTables, fromLists nodeRule) {
	for _, r := range t.rulesAt(n) {
		switch {
		case r.action == actionTypeIndex:
			if r = t.typeIndexes[r.detail].strongest(t, ownName, name, typ); r.action != rule.None && r.outranks(fromLists) {
				fromLists = r
			}
		case !r.scope.Covers(ownName):
		case r.action.FromTable():
			if r.outranks(fromTables) {
				fromTables = r
			}
		case r.action.Filters() && r.outranks(fromLists) && t.applies(r, name, typ):
			fromLists = r
		}
	}
	return fromTables, fromLists
}

// applies reports whether a question meets the condition of r, if it has one.
func (t *Trie) applies(r nodeRule, name wire.Name, typ wire.Type) bool {
	return r.detail == 0 || r.action == rule.Answer || t.conditions[r.detail].matches(name, typ)
}

// Address returns the tables' addresses for name as if nothing were blocked,
// not even by a table.
func (t *Trie) Address(name wire.Name) Match {
	_, m := t.nearest(name, rule.Answer)
	return m
}

// Listed returns the longest suffix of name that [Builder.AddNames] gave, or nil.
// The suffix shares name's memory.
func (t *Trie) Listed(name wire.Name) (suffix wire.Name, m Match) { return t.nearest(name, rule.Route) }

// nearest returns the most specific rule of one action that covers name.
func (t *Trie) nearest(name wire.Name, a rule.Action) (suffix wire.Name, m Match) {
	if t.isEmpty() {
		return nil, Match{}
	}
	for n, own := range t.path(name) {
		var best nodeRule
		for _, r := range t.rulesAt(n) {
			if r.action == a && r.scope.Covers(len(own) == len(name)) && r.outranks(best) {
				best = r
			}
		}
		if best.action != rule.None {
			suffix, m = own, Match{t, best, n}
		}
	}
	return suffix, m
}

// Matches returns every rule that covers a question: that of [Trie.Lookup], then
// the others from the strongest down. A rule that a source repeats comes once, and
// one that $badfilter disables not at all. Unlike Lookup, it allocates.
func (t *Trie) Matches(name wire.Name, typ wire.Type) []Match {
	decider := t.Lookup(name, typ)
	if decider.trie == nil {
		return nil
	}
	all := []Match{decider}
	collect := func(n node, ownName bool) {
		for _, r := range t.allRulesAt(n) {
			m := Match{t, r, n}
			if m != decider && r.action != rule.Route && r.scope.Covers(ownName) && t.applies(r, name, typ) {
				all = append(all, m)
			}
		}
	}
	for n, suffix := range t.path(name) {
		collect(n, len(suffix) == len(name))
	}
	for _, n := range t.matchingPatterns(name) {
		collect(n, true)
	}
	slices.SortStableFunc(all[1:], func(x, y Match) int {
		return cmp.Or(
			cmp.Compare(y.rule.action.Strength(), x.rule.action.Strength()),
			cmp.Compare(x.rule.position, y.rule.position),
			cmp.Compare(x.rule.scope, y.rule.scope))
	})
	return all
}

// allRulesAt returns the rules of n, with those of its typeIndex.
func (t *Trie) allRulesAt(n node) (rules []nodeRule) {
	for _, r := range t.rulesAt(n) {
		if r.action == actionTypeIndex {
			rules = append(rules, t.typeIndexes[r.detail].rules...)
		} else {
			rules = append(rules, r)
		}
	}
	return rules
}

// warmMinNodes is the number of indexed nodes from which the index outgrows a core's own cache.
const warmMinNodes = 100_000

// Warm makes it quicker to look up names in the next moments. It has the
// processor wait for their memory all at once, where each [Trie.Lookup] would
// wait in turn. It is only a hint, so a name may be any bytes.
func (t *Trie) Warm(names []wire.Name) {
	if t.isEmpty() || t.tree.indexed < warmMinNodes {
		return
	}
	var room [64]edgeHash
	var packed [maxPackedSize]byte
	for names := range slices.Chunk(names, len(room)) {
		edges := room[:0]
		// A top-level domain has the most children, so that step is the likeliest cache miss.
		for _, name := range names {
			if domain, top := lastTwoLabels(name); domain != nil {
				if n, ok := t.tree.child(t.nameRoot, appendPacked(packed[:0], top)); ok {
					edges = append(edges, t.tree.hashEdge(n, appendPacked(packed[:0], domain)))
				}
			}
		}
		t.tree.prefetch(edges)
	}
}

// lastTwoLabels returns nil for a label that is missing. It stops at the first
// malformed label, since name is unchecked.
func lastTwoLabels(name []byte) (second, last []byte) {
	for len(name) > 0 && name[0] != 0 && name[0] <= rule.MaxLabelSize && int(name[0]) < len(name) {
		second, last, name = last, name[1:1+name[0]], name[1+name[0]:]
	}
	return second, last
}
