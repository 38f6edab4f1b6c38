package hosts

import (
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// Join returns a Trie with the sources of all tries, in their order. It shares
// their memory, so a list is built once however many tries hold it. Rules rank,
// and $badfilter works, as if one Builder had read them all. But a name's records
// are not merged across tries, so tables belong in one.
//
// It is an error if together they pass a limit of [Builder.AddTable].
func Join(tries ...*Trie) (*Trie, error) {
	var parts []*part
	for _, t := range tries {
		for _, v := range t.allViews() {
			if !slices.Contains(parts, v.part) {
				parts = append(parts, v.part)
			}
		}
	}
	joined := newTrie(parts)
	if err := defaultLimits.check(joined.usage()); err != nil {
		return nil, err
	}
	return joined, nil
}

// A view is a part as one Trie sees it.
type view struct {
	*part
	whole    *Trie
	disabled map[ruleKey]bool // by a $badfilter of another part
}

func newTrie(parts []*part) *Trie {
	t := &Trie{views: make([]view, len(parts))}
	for i, p := range parts {
		t.views[i] = view{part: p, whole: t}
		for _, other := range parts {
			if other != p {
				t.views[i].applyBadfilters(other)
			}
		}
	}
	return t
}

func (v *view) applyBadfilters(from *part) {
	for _, key := range from.badfilters {
		if own, ok := v.translate(from, key); ok {
			if v.disabled == nil {
				v.disabled = map[ruleKey]bool{}
			}
			v.disabled[own] = true
		}
	}
}

func (v *view) isDisabled(n node, r nodeRule) bool {
	return v.disabled != nil && v.disabled[ruleKey{node: n, condition: r.detail, scope: r.scope, action: r.action}]
}

// translate returns what key, which is of another part, is in t, if t may have such a rule.
func (t *part) translate(from *part, key ruleKey) (own ruleKey, ok bool) {
	if own = key; key.condition != 0 {
		if own.condition, ok = t.conditionIndexes[string(from.conditions[key.condition].appendKey(nil))]; !ok {
			return own, false
		}
	}
	if p := from.patternAt(key.node); p != nil {
		own.node, ok = t.patternNodes[p.Expr]
	} else {
		var buf [rule.MaxNameSize]byte
		own.node, ok = t.nodeOf(from.appendNodeName(buf[:0], key.node))
	}
	return own, ok
}

// usage is what counts against the limits for all sources together.
type usage struct {
	rules         int // repeats too
	patternWeight int
	memory        int64
}

func (t *Trie) usage() (sum usage) {
	for _, v := range t.allViews() {
		sum = usage{sum.rules + v.used.rules, sum.patternWeight + v.used.patternWeight, sum.memory + v.used.memory}
	}
	return sum
}

func (l *limits) check(u usage) error {
	switch {
	case u.rules > l.rules:
		return fmt.Errorf("over the limit of %d rules in all", l.rules)
	case u.patternWeight > pattern.MaxPatterns:
		return fmt.Errorf("over the limit of %d globs and regular expressions in all", pattern.MaxPatterns)
	case u.memory > l.memory:
		return fmt.Errorf("over the limit of %d MiB of memory for all rules", l.memory/mib)
	}
	return nil
}
