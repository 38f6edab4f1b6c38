package hosts

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A tier is the patterns that have a rule of one action, so that a look-up can
// pass over those too weak to change its verdict.
type tier struct {
	action action
	set    *patternSet
	nodes  []node // for each pattern of the set
}

// patternNode returns the node that holds the rules of p and of its equals.
func (b *Builder) patternNode(p *pattern) (node, error) {
	t, key := b.trie, p.key()
	if n, ok := b.patternNodes[key]; ok {
		return n, nil
	}
	if b.patternWeight += p.weight(); b.patternWeight > maxPatterns {
		return 0, fmt.Errorf("over the limit of %d globs and regular expressions in all", maxPatterns)
	}
	n := t.tree.ensureChild(t.patternRoot, binary.BigEndian.AppendUint32(nil, uint32(len(t.patterns))))
	t.patterns = append(t.patterns, p)
	b.patternNodes[key] = n
	b.heap += int64(p.size() + len(key) + entrySize)
	return n, nil
}

// patternAt returns the pattern of n, or nil for a name's node.
func (t *Trie) patternAt(n node) *pattern {
	parent, label, _ := t.tree.record(n)
	if parent != t.patternRoot {
		return nil
	}
	return t.patterns[binary.BigEndian.Uint32(label)]
}

func (b *Builder) buildTiers() {
	t := b.trie
	for a := actionAllow; a.filters(); a-- {
		var (
			patterns []*pattern
			nodes    []node
		)
		for _, p := range t.patterns {
			n := b.patternNodes[p.key()]
			if slices.ContainsFunc(t.allRulesAt(n), func(r rule) bool { return r.action == a }) {
				patterns, nodes = append(patterns, p), append(nodes, n)
			}
		}
		if len(patterns) > 0 {
			t.tiers = append(t.tiers, tier{a, newPatternSet(patterns), nodes})
		}
	}
}

// strongestPattern returns the first of the strongest pattern rules that cover a
// question, if they are stronger than floor.
func (t *Trie) strongestPattern(name wire.Name, typ wire.Type, floor action) (best Match) {
	for _, tier := range t.tiers {
		if tier.action <= floor || best.trie != nil {
			break
		}
		tier.set.each(name, func(i int) bool {
			_, r := t.strongestAt(tier.nodes[i], true, name, typ)
			if r.action == tier.action && r.outranks(best.rule) {
				best = t.match(tier.nodes[i], r)
			}
			return true
		})
	}
	return best
}

// matchingPatterns returns the nodes of the patterns that match name.
func (t *Trie) matchingPatterns(name wire.Name) (nodes []node) {
	for _, tier := range t.tiers {
		tier.set.each(name, func(i int) bool {
			nodes = append(nodes, tier.nodes[i])
			return true
		})
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}
