package hosts

import (
	"encoding/binary"
	"fmt"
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
	t, key := b.trie, p.Expr
	if n, ok := b.patternNodes[key]; ok {
		return n, nil
	}
	if b.patternWeight += p.Weight(); b.patternWeight > pattern.MaxPatterns {
		return 0, fmt.Errorf("over the limit of %d globs and regular expressions in all", pattern.MaxPatterns)
	}
	n := t.tree.ensureChild(t.patternRoot, binary.BigEndian.AppendUint32(nil, uint32(len(t.patterns))))
	t.patterns = append(t.patterns, p)
	b.patternNodes[key] = n
	b.heap += int64(p.Size() + len(key) + entrySize)
	return n, nil
}

// patternAt returns the pattern of n, or nil for a name's node.
func (t *Trie) patternAt(n node) *pattern.Pattern {
	parent, label, _ := t.tree.record(n)
	if parent != t.patternRoot {
		return nil
	}
	return t.patterns[binary.BigEndian.Uint32(label)]
}

func (b *Builder) groupPatterns() {
	t := b.trie
	for a := rule.Allow; a.Filters(); a-- {
		var patterns []*pattern.Pattern
		var nodes []node
		for _, p := range t.patterns {
			n := b.patternNodes[p.Expr]
			if slices.ContainsFunc(t.allRulesAt(n), func(r nodeRule) bool { return r.action == a }) {
				patterns, nodes = append(patterns, p), append(nodes, n)
			}
		}
		if len(patterns) > 0 {
			t.patternGroups = append(t.patternGroups, patternGroup{a, pattern.NewSet(patterns), nodes})
		}
	}
}

// strongestPattern returns the first of the strongest pattern rules that cover a
// question, if they are stronger than floor.
func (t *Trie) strongestPattern(name wire.Name, typ wire.Type, floor rule.Action) (best Match) {
	for _, group := range t.patternGroups {
		if group.action <= floor || best.trie != nil {
			break
		}
		group.set.Each(name, func(i int) bool {
			_, r := t.strongestAt(group.nodes[i], true, name, typ)
			if r.action == group.action && r.outranks(best.rule) {
				best = Match{t, r, group.nodes[i]}
			}
			return true
		})
	}
	return best
}

// matchingPatterns returns the nodes of the patterns that match name.
func (t *Trie) matchingPatterns(name wire.Name) (nodes []node) {
	for _, group := range t.patternGroups {
		group.set.Each(name, func(i int) bool {
			nodes = append(nodes, group.nodes[i])
			return true
		})
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}
