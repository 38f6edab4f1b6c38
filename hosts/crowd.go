package hosts

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// crowdSize conditional rules of one node leave its chain for a crowd.
const crowdSize = 8

// A crowd holds the conditional rules of a node that has many, with the winner
// for each type worked out beforehand.
type crowd struct {
	rules      []rule // the strongest first
	guarded    []rule // those with $denyallow, which have to be tried in turn
	own, under winners
}

type winners struct {
	byType map[wire.Type]rule // the zero rule where none applies
	others rule
}

func newCrowd(rules []rule, conditions []condition) crowd {
	c := crowd{rules: slices.Clone(rules)}
	slices.SortStableFunc(c.rules, func(x, y rule) int {
		switch {
		case x.outranks(y):
			return -1
		case y.outranks(x):
			return 1
		}
		return 0
	})
	for _, r := range c.rules {
		if len(conditions[r.detail].denyallow) > 0 {
			c.guarded = append(c.guarded, r)
		}
	}
	c.own, c.under = findWinners(c.rules, conditions, true), findWinners(c.rules, conditions, false)
	return c
}

// findWinners takes rules from the strongest down, and time in proportion to their text.
func findWinners(rules []rule, conditions []condition, ownName bool) winners {
	w := winners{byType: map[wire.Type]rule{}}
	var open []wire.Type // left out by every negated rule so far
	for _, r := range rules {
		c := &conditions[r.detail]
		claim := func(typ wire.Type) {
			if winner, known := w.byType[typ]; winner.action == actionNone && (known || w.others.action == actionNone) {
				w.byType[typ] = r
			}
		}
		switch {
		case len(c.denyallow) > 0 || !r.scope.covers(ownName):
		case !c.notTypes:
			for _, typ := range c.types {
				claim(typ)
			}
		case w.others.action == actionNone:
			w.others, open = r, slices.Clone(c.types)
			for _, typ := range open {
				if _, known := w.byType[typ]; !known {
					w.byType[typ] = rule{}
				}
			}
		default:
			open = slices.DeleteFunc(open, func(typ wire.Type) bool {
				if c.names(typ) {
					return false
				}
				claim(typ)
				return true
			})
		}
	}
	return w
}

func (c *crowd) strongest(t *Trie, ownName bool, name wire.Name, typ wire.Type) rule {
	w := &c.under
	if ownName {
		w = &c.own
	}
	best, known := w.byType[typ]
	if !known {
		best = w.others
	}
	for _, r := range c.guarded {
		if !r.outranks(best) {
			break
		}
		if r.scope.covers(ownName) && t.applies(r, name, typ) {
			return r
		}
	}
	return best
}
