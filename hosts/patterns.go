package hosts

import (
	"encoding/binary"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A patternGroup is the patterns that have a rule of one action, so that a look-up can
// skip the patterns that are too weak to change its result.
type patternGroup struct {
	action rule.Action
	set    *pattern.Set
	nodes  []node // for each pattern of the set
}

// patternNode returns the node that holds the rules of p and of its equals.
func (b *Builder) patternNode(p *pattern.Pattern) (node, error) {
	t, key := b.part, p.Expr
	if n, ok := t.patternNodes[key]; ok {
		return n, nil
	}
	t.used.patternWeight += p.Weight()
	if err := b.limits.check(t.used); err != nil {
		return 0, err
	}
	n := t.tree.ensureChild(t.patternRoot, binary.BigEndian.AppendUint32(nil, uint32(len(t.patterns))))
	t.patterns = append(t.patterns, p)
	t.patternNodes[key] = n
	b.heap += int64(p.Size() + len(key) + entrySize)
	return n, nil
}

// patternAt returns the pattern of n, or nil for a name's node.
func (t *part) patternAt(n node) *pattern.Pattern {
	parent, label, _ := t.tree.record(n)
	if parent != t.patternRoot {
		return nil
	}
	return t.patterns[binary.BigEndian.Uint32(label)]
}

func (t *part) groupPatterns() {
	for a := rule.Lift; a >= rule.TableBlock; a-- {
		var patterns []*pattern.Pattern
		var nodes []node
		for _, p := range t.patterns {
			n := t.patternNodes[p.Expr]
			if slices.ContainsFunc(t.allRulesAt(n), func(r nodeRule) bool { return r.action == a }) {
				patterns, nodes = append(patterns, p), append(nodes, n)
			}
		}
		if len(patterns) > 0 {
			t.patternGroups = append(t.patternGroups, patternGroup{a, pattern.NewSet(patterns), nodes})
		}
	}
}

// strongestPattern returns the first of the strongest pattern rules that apply to
// q, if they have one of the actions and are stronger than floor.
func (v *view) strongestPattern(q *question, actions actionSet, floor rule.Action) (best Match) {
	for _, group := range v.patternGroups {
		if group.action.Strength() <= floor || best.part != nil {
			break
		}
		if !(q.actions & actions).has(group.action) {
			continue
		}
		group.set.Each(q.name, func(i int) bool {
			fromTables, r := v.strongestAt(group.nodes[i], true, q)
			if group.action.FromTable() {
				r = fromTables
			}
			if r.action == group.action && r.outranks(best.rule) {
				best = Match{v.part, r, group.nodes[i]}
			}
			return true
		})
	}
	return best
}

// matchingPatterns returns the nodes of the patterns that match name.
func (t *part) matchingPatterns(name wire.Name) (nodes []node) {
	for _, group := range t.patternGroups {
		group.set.Each(name, func(i int) bool {
			nodes = append(nodes, group.nodes[i])
			return true
		})
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}
