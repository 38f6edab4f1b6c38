package hosts

import "iter"

// A scope says which names a rule covers, from its node.
type scope uint8

const (
	scopeExact   scope = iota // the name alone
	scopeSubtree              // the name and all under it
	scopeBelow                // only the names under it
)

// An action says what a rule does with the names that it covers.
type action uint8

const (
	actionNone action = iota
	actionList
	actionBlock
	actionExcept
	actionImportantBlock
	actionImportantExcept
	actionAllow
	actionAnswer
)

// A position is a line number counted through all sources in turn, so that one
// number gives both source and line. The first is 1.
type position uint32

// A rule is what a line says about one name.
type rule struct {
	position position
	scope    scope
	action   action

	// An answer is Trie.addrs[firstAddr:][:addrCount].
	addrCount uint16
	firstAddr uint32

	next ruleRef // the node's next rule
}

// outranks reports whether r beats other, a rule of the same node.
func (r rule) outranks(other rule) bool {
	if r.scope != other.scope {
		return r.scope == scopeExact
	}
	return r.action > other.action
}

// A ruleRef leads to a chain of rules, and is the value of a name's node. Zero
// is no rule. With the top bit set, the rest is an index into Trie.rules.
// Otherwise it is the chain's last rule itself, which is how a blocked name
// takes no room beyond its node:
//
//	0 | scope (2 bits) | action (2) | position (27)
type ruleRef uint32

const (
	refStored ruleRef = 1 << 31

	actionShift = 27
	scopeShift  = 29
	fieldMask   = 3
)

// pack returns r as a ruleRef, if it fits in one.
func (r rule) pack() (ruleRef, bool) {
	ref := ruleRef(r.scope)<<scopeShift | ruleRef(r.action)<<actionShift | ruleRef(r.position)
	return ref, ref.unpack() == r
}

func (ref ruleRef) unpack() rule {
	return rule{
		position: position(ref & (1<<actionShift - 1)),
		scope:    scope(ref >> scopeShift & fieldMask),
		action:   action(ref >> actionShift & fieldMask),
	}
}

// rulesAt yields the rules of a name's node, the newest first.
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

// attach gives n the rule r. If n has a rule of the same scope and action, it
// returns that one instead, which keeps every chain short.
func (t *Trie) attach(n node, r rule) (ref ruleRef, added bool) {
	for ref, old := range t.rulesAt(n) {
		if old.scope == r.scope && old.action == r.action {
			return ref, false
		}
	}
	r.next = ruleRef(t.tree.value(n))
	ref, fits := r.pack()
	if !fits {
		ref = refStored | ruleRef(t.rules.push(r))
	}
	t.tree.setValue(n, uint32(ref))
	return ref, true
}
