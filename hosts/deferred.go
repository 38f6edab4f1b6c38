package hosts

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// maxDenyallowRules is how many $denyallow, $dnsrewrite and $client rules a source may give one name or pattern.
// They cannot be indexed, so a look-up has to try each.
const maxDenyallowRules = 100

// A deferredRule is a rule whose effect is known only when all sources are in: one
// with a condition, a $badfilter, or one that a $badfilter has disabled. The trie
// keeps them all for [Builder.Reuse].
type deferredRule struct {
	ruleKey
	position  position
	badfilter bool
}

// A ruleKey is what a rule says, without where it is written. $badfilter disables
// the rules whose key equals its own.
type ruleKey struct {
	node      node
	condition uint32
	scope     rule.Scope
	action    rule.Action
}

func (s deferredRule) rule() nodeRule {
	return nodeRule{position: s.position, scope: s.scope, action: s.action, detail: s.condition}
}

// addDeferred adds s, at once if it has neither a condition nor $badfilter.
func (b *Builder) addDeferred(s deferredRule) error {
	t := b.part
	if s.condition == 0 && !s.badfilter {
		t.attachOnce(s.node, s.rule())
		return nil
	}
	unplaced := deferredRule{ruleKey: s.ruleKey, badfilter: s.badfilter}
	if b.seen[unplaced] {
		return nil
	}
	c := &t.conditions[s.condition]
	if !c.onlyTypes() && !s.badfilter {
		if b.denyallowRules[s.node]++; b.denyallowRules[s.node] > maxDenyallowRules {
			return fmt.Errorf("over the limit of %d $denyallow, $dnsrewrite or $client rules for one name", maxDenyallowRules)
		}
	}
	b.seen[unplaced] = true
	t.deferred.push(s)
	b.heap += int64((2 + len(c.types)) * entrySize) // as if it joined a typeIndex
	return nil
}

// applyDeferred applies each $badfilter, and puts the conditional rules that remain in force.
func (t *part) applyDeferred() {
	disabled := map[ruleKey]bool{}
	count := t.deferred.len
	for i := range count {
		if s := *t.deferred.at(i); s.badfilter && !disabled[s.ruleKey] {
			disabled[s.ruleKey] = true
			t.badfilters = append(t.badfilters, s.ruleKey)
			if s.condition == 0 {
				t.disable(s.ruleKey)
			}
		}
	}
	live := make([]deferredRule, 0, count)
	for i := range count {
		if s := *t.deferred.at(i); !disabled[s.ruleKey] {
			live = append(live, s)
		}
	}
	slices.SortFunc(live, func(x, y deferredRule) int { return cmp.Compare(x.node, y.node) })
	var rules []nodeRule
	for i, s := range live {
		if rules = append(rules, s.rule()); i+1 == len(live) || live[i+1].node != s.node {
			t.attachConditional(s.node, rules)
			rules = rules[:0]
		}
	}
}

// disable moves the plain rules that have this key from their chain to part.deferred,
// where they have no effect but can still be reused.
func (t *part) disable(s ruleKey) {
	equal := func(r nodeRule) bool { return r.scope == s.scope && r.action == s.action }
	rules := t.allRulesAt(s.node)
	if !slices.ContainsFunc(rules, equal) {
		return
	}
	t.tree.setValue(s.node, 0)
	for _, r := range slices.Backward(rules) {
		if equal(r) {
			t.deferred.push(deferredRule{ruleKey: s, position: r.position})
		} else {
			t.attach(s.node, r)
		}
	}
}

func (t *part) attachConditional(n node, rules []nodeRule) {
	if len(rules) >= typeIndexMin {
		for _, r := range rules {
			t.actions |= 1 << r.action
		}
		t.attach(n, nodeRule{action: actionTypeIndex, detail: uint32(len(t.typeIndexes))})
		t.typeIndexes = append(t.typeIndexes, newTypeIndex(rules, t.conditions))
		return
	}
	for _, r := range rules {
		t.attach(n, r)
	}
}
