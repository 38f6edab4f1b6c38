package hosts

import (
	"cmp"
	"iter"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// EveryType asks about a name as a whole: it is blocked only if no type is spared.
const EveryType wire.Type = 0

// Lookup returns the rule that decides a question.
//
// All tables together give one rule: the name's own line, or else the nearest
// wildcard, or else a pattern, and a record before an equally specific block. Of
// that and the lists' rules, the strongest wins:
// a table's record, an allowlist, @@ with $important, $important, @@, a
// block. Of equals, a table comes before a list, a name before a pattern, the
// more specific name before the less, and the earlier line before the later.
//
// Records of other types than typ count last, and only on the name's own line.
func (t *Trie) Lookup(name wire.Name, typ wire.Type) Match { return t.LookupFor(nil, name, typ) }

// LookupFor is [Trie.Lookup] for one client.
func (t *Trie) LookupFor(c *Client, name wire.Name, typ wire.Type) Match {
	return t.find(&question{client: c, name: name, typ: typ, actions: tableActions | listActions})
}

// Local is [Trie.Lookup] as if nothing were blocked or allowed, not even by a table.
func (t *Trie) Local(name wire.Name, typ wire.Type) Match {
	return t.find(&question{name: name, typ: typ, actions: localActions})
}

// Filter is [Trie.LookupFor] as if the tables had no records.
func (t *Trie) Filter(c *Client, name wire.Name, typ wire.Type) Match {
	return t.find(&question{client: c, name: name, typ: typ, actions: 1<<rule.TableBlock | listActions})
}

// Address returns the tables' addresses for name as if nothing were blocked,
// not even by a table.
func (t *Trie) Address(name wire.Name) Match {
	return t.find(&question{name: name, actions: 1 << rule.Answer})
}

// Listed returns the longest suffix of name that [Builder.AddNames] gave, or nil.
// The suffix shares name's memory.
func (t *Trie) Listed(name wire.Name) (suffix wire.Name, m Match) {
	_, list := t.walk(&question{name: name, actions: 1 << rule.Route})
	if list.part == nil {
		return nil, Match{}
	}
	return name[len(name)-list.suffixSize:], list.Match
}

// A question is what a look-up is for.
type question struct {
	client  *Client
	name    wire.Name
	typ     wire.Type
	actions actionSet     // of the rules that count
	lifting rule.Rewrites // the rewrite for which a Lift is sought
}

// An actionSet has a bit for each action.
type actionSet uint16

const (
	localActions actionSet = 1<<rule.Record | 1<<rule.Answer
	tableActions           = localActions | 1<<rule.TableBlock
	listActions  actionSet = 1<<rule.Block | 1<<rule.Except | 1<<rule.ImportantBlock | 1<<rule.ImportantExcept | 1<<rule.Allow
)

func (s actionSet) has(a rule.Action) bool { return s&(1<<a) != 0 }

func (t *Trie) find(q *question) Match {
	if len(t.allViews()) == 0 {
		return Match{}
	}
	table, list := t.walk(q)
	best, views := table.Match, t.allViews()
	for i := range views {
		v := &views[i]
		if len(v.records) > 0 && q.actions.has(rule.Record) && best.rule.action.Strength() != rule.Answer {
			best = cmp.Or(v.ownRecords(q.name), best)
		}
		if len(v.patternGroups) > 0 && best.part == nil {
			best = v.strongestPattern(q, tableActions, rule.None)
		}
	}
	if list.Outranks(best) {
		best = list.Match
	}
	for i := range views {
		if v := &views[i]; len(v.patternGroups) > 0 {
			best = cmp.Or(v.strongestPattern(q, ^tableActions, best.rule.action.Strength()), best)
		}
	}
	return best
}

// A candidate is the best rule so far on the way down to a name.
type candidate struct {
	Match
	suffixSize int // of the rule's own name
}

// specificity is higher for a longer name, and at one name for a rule about it alone.
func (c *candidate) specificity() int {
	if c.rule.scope == rule.Exact {
		return 2*c.suffixSize + 1
	}
	return 2 * c.suffixSize
}

// walk returns the tables' most specific rule and the lists' strongest, of those for names.
func (t *Trie) walk(q *question) (table, list candidate) {
	views := t.allViews()
	for i := range views {
		v := &views[i]
		if v.actions&q.actions == 0 {
			continue
		}
		for n, suffix := range v.path(q.name) {
			fromTables, fromLists := v.strongestAt(n, len(suffix) == len(q.name), q)
			if c := (candidate{Match{v.part, fromTables, n}, len(suffix)}); fromTables.action != rule.None &&
				cmp.Or(c.specificity()-table.specificity(), int(c.rule.action)-int(table.rule.action)) > 0 {
				table = c
			}
			if c := (candidate{Match{v.part, fromLists, n}, len(suffix)}); fromLists.action != rule.None &&
				cmp.Or(int(c.rule.action)-int(list.rule.action), c.specificity()-list.specificity()) > 0 {
				list = c
			}
		}
	}
	return table, list
}

// path yields the nodes that have rules, from the root down to name, each with its own name.
func (t *part) path(name wire.Name) iter.Seq2[node, wire.Name] {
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

// nodeOf returns the node of name, if that has rules.
func (t *part) nodeOf(name wire.Name) (node, bool) {
	for n, suffix := range t.path(name) {
		if len(suffix) == len(name) {
			return n, true
		}
	}
	return 0, false
}

// strongestAt returns the strongest rule of the tables and of the lists at n that
// applies to q. ownName says that n is the name's own node, and not an ancestor.
func (v *view) strongestAt(n node, ownName bool, q *question) (fromTables, fromLists nodeRule) {
	for _, r := range v.rulesAt(n) {
		best := &fromLists
		switch {
		case r.action == actionTypeIndex:
			r = v.typeIndexes[r.detail].strongest(v, n, ownName, q)
		case !v.applies(n, r, ownName, q):
			continue
		case r.action.FromTable():
			best = &fromTables
		}
		if r.outranks(*best) && r.action != rule.None {
			*best = r
		}
	}
	return fromTables, fromLists
}

// applies reports whether r, a rule of n, counts for q.
func (v *view) applies(n node, r nodeRule, ownName bool, q *question) bool {
	switch {
	case !q.actions.has(r.action) || !r.scope.Covers(ownName):
		return false
	case r.action == rule.Answer:
		return true
	case r.action == rule.Record:
		return v.records[recordsKey{n, r.scope}].answers(q.typ)
	case v.isDisabled(n, r):
		return false
	case r.detail == 0:
		return true
	}
	switch c := &v.conditions[r.detail]; {
	case !c.admits(q.typ, r.action) || !c.covers(q.name) || !q.client.isAmong(c.clients):
		return false
	case r.action == rule.Lift:
		return c.rewrite&q.lifting != 0
	case c.rewrite != 0:
		return v.whole.find(&question{client: q.client, name: q.name, typ: q.typ, actions: 1 << rule.Lift, lifting: c.rewrite}).part == nil
	}
	return true
}

// Matches returns every rule that covers a question: that of [Trie.Lookup], then
// the others from the strongest down. A rule that a source repeats comes once, and
// one that $badfilter disables not at all. Unlike Lookup, it allocates.
func (t *Trie) Matches(name wire.Name, typ wire.Type) []Match { return t.MatchesFor(nil, name, typ) }

// MatchesFor is [Trie.Matches] for one client.
func (t *Trie) MatchesFor(c *Client, name wire.Name, typ wire.Type) []Match {
	q := &question{client: c, name: name, typ: typ, actions: tableActions | listActions}
	decider := t.find(q)
	if decider.part == nil {
		return nil
	}
	all := []Match{decider}
	for _, v := range t.views {
		start := len(all)
		collect := func(n node, ownName bool) {
			for _, r := range v.allRulesAt(n) {
				if m := (Match{v.part, r, n}); m != decider && v.applies(n, r, ownName, q) {
					all = append(all, m)
				}
			}
		}
		for n, suffix := range v.path(name) {
			collect(n, len(suffix) == len(name))
		}
		for _, n := range v.matchingPatterns(name) {
			collect(n, true)
		}
		slices.SortStableFunc(all[start:], func(x, y Match) int {
			return cmp.Or(cmp.Compare(x.rule.position, y.rule.position), cmp.Compare(x.rule.scope, y.rule.scope))
		})
	}
	slices.SortStableFunc(all[1:], func(x, y Match) int { return cmp.Compare(y.rule.action.Strength(), x.rule.action.Strength()) })
	return all
}

// allRulesAt returns the rules of n, with those of its typeIndex.
func (t *part) allRulesAt(n node) (rules []nodeRule) {
	for _, r := range t.rulesAt(n) {
		if r.action == actionTypeIndex {
			rules = append(rules, t.typeIndexes[r.detail].rules...)
		} else {
			rules = append(rules, r)
		}
	}
	return rules
}
