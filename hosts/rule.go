package hosts

import (
	"iter"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// actionTypeIndex marks a link of a chain that is no rule, but leads to a typeIndex.
const actionTypeIndex = rule.NumActions

// A position is a line number counted through all sources in turn, so that one
// number gives both source and line. The first is 1.
type position uint32

// A nodeRule is the stored form of what a line says about one name or pattern.
type nodeRule struct {
	position position
	scope    rule.Scope
	action   rule.Action

	// An answer is part.addrs[detail:][:addrCount], and a typeIndex part.typeIndexes[detail].
	// For other actions, detail is an index into part.conditions, or 0.
	addrCount uint16
	detail    uint32

	next ruleRef // the node's next rule
}

// outranks reports whether r beats other, when both are of one node, and both
// of tables or both of lists. Every rule beats the zero one.
func (r nodeRule) outranks(other nodeRule) bool {
	exact := r.scope == rule.Exact
	sameReach := exact == (other.scope == rule.Exact)
	switch {
	case other.action == rule.None:
		return r.action != rule.None
	case r.action != other.action && (sameReach || !r.action.FromTable()):
		return r.action > other.action
	case !sameReach:
		return exact
	}
	return r.position < other.position
}

// A ruleRef leads to a chain of rules, and is the value of a name's node. Zero
// is no rule. With the top bit set, the rest is an index into part.rules.
// Otherwise the last rule of the chain is packed into it, so that a blocked name
// takes no room beyond its node:
//
//	0 | pair (1 bit) | scope (2) | action (3) | position (25)
//
// RPZ gives "name" and "*.name" a line each. The pair bit says that the line
// before holds the other of the two, so that one ruleRef holds both.
type ruleRef uint32

const (
	refStored ruleRef = 1 << 31
	refPair   ruleRef = 1 << 30

	actionShift = 25
	actionMask  = 7
	scopeShift  = 28
	scopeMask   = 3
)

// pack returns r as a ruleRef, if it fits in one.
func (r nodeRule) pack() (ruleRef, bool) {
	ref := ruleRef(r.scope)<<scopeShift | ruleRef(r.action)<<actionShift | ruleRef(r.position)
	if r.next != 0 {
		ref |= refPair
	}
	return ref, ref.unpack() == r
}

func (ref ruleRef) unpack() nodeRule {
	r := nodeRule{
		position: position(ref & (1<<actionShift - 1)),
		scope:    rule.Scope(ref >> scopeShift & scopeMask),
		action:   rule.Action(ref >> actionShift & actionMask),
	}
	if ref&refPair != 0 {
		r.next = ref ^ refPair ^ ruleRef(rule.Exact^rule.Below)<<scopeShift - 1
	}
	return r
}

// rulesAt yields the chain of a name's or a pattern's node, the last attached first.
func (t *part) rulesAt(n node) iter.Seq2[ruleRef, nodeRule] {
	return func(yield func(ruleRef, nodeRule) bool) {
		for ref := ruleRef(t.tree.value(n)); ref != 0; {
			r := ref.unpack()
			if ref&refStored != 0 {
				r = *t.storedRule(ref)
			}
			if !yield(ref, r) {
				return
			}
			ref = r.next
		}
	}
}

func (t *part) storedRule(ref ruleRef) *nodeRule { return t.rules.at(uint32(ref &^ refStored)) }

// attach puts r at the head of n's chain.
func (t *part) attach(n node, r nodeRule) {
	t.actions |= 1 << r.action
	r.next = ruleRef(t.tree.value(n))
	ref, fits := r.pack()
	if !fits {
		ref = refStored | ruleRef(t.rules.push(r))
	}
	t.tree.setValue(n, uint32(ref))
}

// attachOnce is attach, unless the newest source already gave n a rule of the same
// scope and action. That keeps every chain short.
func (t *part) attachOnce(n node, r nodeRule) {
	base := t.newestSource().base
	for _, old := range t.rulesAt(n) {
		if old.position <= base {
			break
		}
		if old.scope == r.scope && old.action == r.action {
			return
		}
	}
	t.attach(n, r)
}
