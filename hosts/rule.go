package hosts

import "iter"

// A scope says which names a rule covers, from its node.
type scope uint8

const (
	scopeExact   scope = iota // the name alone
	scopeBelow                // only the names under it
	scopeSubtree              // the name and all under it
	scopes
)

// covers reports whether s covers its node's own name, or else one under it.
func (s scope) covers(ownName bool) bool { return s == scopeSubtree || ownName == (s == scopeExact) }

// An action says what a rule does with the names that it covers. The weakest comes first.
type action uint8

const (
	actionNone action = iota
	actionList        // a route's name, which is no verdict
	actionTableBlock
	actionBlock
	actionExcept
	actionImportantBlock
	actionImportantExcept
	actionAllow
	actionAnswer
	actionCrowd // no rule, but the way to a crowd of them
)

// strength orders actions. A table's block is a block like any other.
func (a action) strength() action {
	if a == actionTableBlock {
		return actionBlock
	}
	return a
}

func (a action) ofTable() bool { return a == actionTableBlock || a == actionAnswer }

// filters reports whether a is the verdict of a blocklist or an allowlist.
func (a action) filters() bool { return actionBlock <= a && a <= actionAllow }

// A position is a line number counted through all sources in turn, so that one
// number gives both source and line. The first is 1.
type position uint32

// A rule is what a line says about one name or pattern.
type rule struct {
	position position
	scope    scope
	action   action

	// An answer is Trie.addrs[detail:][:addrCount], and a crowd Trie.crowds[detail].
	// For other actions, detail is an index into Trie.conditions, or 0.
	addrCount uint16
	detail    uint32

	next ruleRef // the node's next rule
}

// outranks reports whether r beats other, when both are of one node, and both
// of tables or both of lists. Every rule beats the zero one.
func (r rule) outranks(other rule) bool {
	exact := r.scope == scopeExact
	sameReach := exact == (other.scope == scopeExact)
	switch {
	case other.action == actionNone:
		return r.action != actionNone
	case r.action != other.action && (sameReach || !r.action.ofTable()):
		return r.action > other.action
	case !sameReach:
		return exact
	}
	return r.position < other.position
}

// A ruleRef leads to a chain of rules, and is the value of a name's node. Zero
// is no rule. With the top bit set, the rest is an index into Trie.rules.
// Otherwise it is the end of the chain itself, which is how a blocked name
// takes no room beyond its node:
//
//	0 | twin (1 bit) | scope (2) | action (3) | position (25)
//
// RPZ gives "name" and "*.name" a line each. The twin bit says that the line
// before holds the other of the two, so that the pair takes no room either.
type ruleRef uint32

const (
	refStored ruleRef = 1 << 31
	refTwin   ruleRef = 1 << 30

	actionShift = 25
	actionMask  = 7
	scopeShift  = 28
	scopeMask   = 3
)

// pack returns r as a ruleRef, if it fits in one.
func (r rule) pack() (ruleRef, bool) {
	ref := ruleRef(r.scope)<<scopeShift | ruleRef(r.action)<<actionShift | ruleRef(r.position)
	if r.next != 0 {
		ref |= refTwin
	}
	return ref, ref.unpack() == r
}

func (ref ruleRef) unpack() rule {
	r := rule{
		position: position(ref & (1<<actionShift - 1)),
		scope:    scope(ref >> scopeShift & scopeMask),
		action:   action(ref >> actionShift & actionMask),
	}
	if ref&refTwin != 0 {
		r.next = ref ^ refTwin ^ ruleRef(scopeExact^scopeBelow)<<scopeShift - 1
	}
	return r
}

// rulesAt yields the chain of a name's or a pattern's node, the last attached first.
func (t *Trie) rulesAt(n node) iter.Seq2[ruleRef, rule] {
	return func(yield func(ruleRef, rule) bool) {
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

func (t *Trie) storedRule(ref ruleRef) *rule { return t.rules.at(uint32(ref &^ refStored)) }

// attach puts r at the head of n's chain.
func (t *Trie) attach(n node, r rule) {
	r.next = ruleRef(t.tree.value(n))
	ref, fits := r.pack()
	if !fits {
		ref = refStored | ruleRef(t.rules.push(r))
	}
	t.tree.setValue(n, uint32(ref))
}

// attachOnce is attach, unless the newest source has said the same of n
// already. That keeps every chain short.
func (t *Trie) attachOnce(n node, r rule) {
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
