package hosts

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// typeIndexMin is the number of conditional rules from which a node gets a
// typeIndex, so that a look-up need not try them all.
const typeIndexMin = 8

// A typeIndex holds the conditional rules of a node that has many, with the winner
// for each type worked out beforehand.
type typeIndex struct {
	rules      []nodeRule // the strongest first
	unindexed  []nodeRule // those that depend on more than the type, which have to be tried in turn
	own, below winners
}

// winners are the strongest rule for each type that some rule names, and for all others.
type winners struct {
	byType map[wire.Type]nodeRule // the zero rule where none applies
	others nodeRule
}

func newTypeIndex(rules []nodeRule, conditions []condition) typeIndex {
	c := typeIndex{rules: slices.Clone(rules)}
	slices.SortStableFunc(c.rules, func(x, y nodeRule) int {
		switch {
		case x.outranks(y):
			return -1
		case y.outranks(x):
			return 1
		}
		return 0
	})
	for _, r := range c.rules {
		if !conditions[r.detail].onlyTypes() {
			c.unindexed = append(c.unindexed, r)
		}
	}
	c.own, c.below = findWinners(c.rules, conditions, true), findWinners(c.rules, conditions, false)
	return c
}

// findWinners needs the rules sorted from the strongest down. Its time is linear
// in the number of types that they name.
func findWinners(rules []nodeRule, conditions []condition, ownName bool) winners {
	w := winners{byType: map[wire.Type]nodeRule{}}
	var unclaimed []wire.Type // left out by every negated rule so far
	for _, r := range rules {
		c := &conditions[r.detail]
		claim := func(typ wire.Type) {
			if winner, known := w.byType[typ]; winner.action == rule.None && (known || w.others.action == rule.None) {
				w.byType[typ] = r
			}
		}
		switch {
		case !c.onlyTypes() || !r.scope.Covers(ownName):
		case !c.notTypes:
			for _, typ := range c.types {
				claim(typ)
			}
		case w.others.action == rule.None:
			w.others, unclaimed = r, slices.Clone(c.types)
			for _, typ := range unclaimed {
				if _, known := w.byType[typ]; !known {
					w.byType[typ] = nodeRule{}
				}
			}
		default:
			unclaimed = slices.DeleteFunc(unclaimed, func(typ wire.Type) bool {
				if c.hasType(typ) {
					return false
				}
				claim(typ)
				return true
			})
		}
	}
	w.byType[EveryType] = nodeRule{}
	for _, r := range slices.Backward(rules) {
		if c := &conditions[r.detail]; c.onlyTypes() && r.scope.Covers(ownName) && c.admits(EveryType, r.action) {
			w.byType[EveryType] = r
		}
	}
	return w
}

// strongest returns the strongest rule that applies to q. It is the index of node n in v.
func (c *typeIndex) strongest(v *view, n node, ownName bool, q *question) nodeRule {
	w := &c.below
	if ownName {
		w = &c.own
	}
	best, known := w.byType[q.typ]
	if !known {
		best = w.others
	}
	toTry := c.unindexed
	if !q.actions.has(best.action) {
		best = nodeRule{}
	} else if v.isDisabled(n, best) {
		best, toTry = nodeRule{}, c.rules
	}
	for _, r := range toTry {
		if !r.outranks(best) {
			break
		}
		if v.applies(n, r, ownName, q) {
			return r
		}
	}
	return best
}
