package hosts

import (
	"cmp"
	"fmt"
	"slices"
)

// maxGuards is how many $denyallow rules a source may give one name or pattern.
// No index spares a look-up from trying each.
const maxGuards = 100

// A special is a rule whose effect is known only when all sources are in: one
// with a condition, a $badfilter, or one that a $badfilter has disabled. The trie
// keeps them all for [Builder.Reuse].
type special struct {
	statement
	position  position
	badfilter bool
}

// A statement is what a rule says, wherever it is written. $badfilter compares these.
type statement struct {
	node      node
	condition uint32
	scope     scope
	action    action
}

func (s special) rule() rule {
	return rule{position: s.position, scope: s.scope, action: s.action, detail: s.condition}
}

// addSpecial adds s, which may also turn out to be a plain rule.
func (b *Builder) addSpecial(s special) error {
	t := b.trie
	if s.condition == 0 && !s.badfilter {
		t.attachOnce(s.node, s.rule())
		return nil
	}
	anywhere := special{statement: s.statement, badfilter: s.badfilter}
	if b.seen[anywhere] {
		return nil
	}
	c := &t.conditions[s.condition]
	if len(c.denyallow) > 0 && !s.badfilter {
		if b.guards[s.node]++; b.guards[s.node] > maxGuards {
			return fmt.Errorf("over the limit of %d $denyallow rules for one name", maxGuards)
		}
	}
	b.seen[anywhere] = true
	t.specials.push(s)
	b.heap += int64((2 + len(c.types)) * entrySize) // as if it joined a crowd
	return nil
}

// settleSpecials applies each $badfilter, and puts the conditional rules that remain in force.
func (t *Trie) settleSpecials() {
	disabled := map[statement]bool{}
	count := t.specials.len
	for i := range count {
		if s := *t.specials.at(i); s.badfilter && !disabled[s.statement] {
			disabled[s.statement] = true
			if s.condition == 0 {
				t.disable(s.statement)
			}
		}
	}
	live := make([]special, 0, count)
	for i := range count {
		if s := *t.specials.at(i); !disabled[s.statement] {
			live = append(live, s)
		}
	}
	slices.SortFunc(live, func(x, y special) int { return cmp.Compare(x.node, y.node) })
	var rules []rule
	for i, s := range live {
		if rules = append(rules, s.rule()); i+1 == len(live) || live[i+1].node != s.node {
			t.attachConditional(s.node, rules)
			rules = rules[:0]
		}
	}
}

// disable moves the plain rules that make a statement from their chain to the specials.
func (t *Trie) disable(s statement) {
	equal := func(r rule) bool { return r.scope == s.scope && r.action == s.action }
	rules := t.allRulesAt(s.node)
	if !slices.ContainsFunc(rules, equal) {
		return
	}
	t.tree.setValue(s.node, 0)
	for _, r := range slices.Backward(rules) {
		if equal(r) {
			t.specials.push(special{statement: s, position: r.position})
		} else {
			t.attach(s.node, r)
		}
	}
}

func (t *Trie) attachConditional(n node, rules []rule) {
	if len(rules) >= crowdSize {
		t.attach(n, rule{action: actionCrowd, detail: uint32(len(t.crowds))})
		t.crowds = append(t.crowds, newCrowd(rules, t.conditions))
		return
	}
	for _, r := range rules {
		t.attach(n, r)
	}
}
