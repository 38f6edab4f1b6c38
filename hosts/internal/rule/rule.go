// Package rule defines what a line of a table or a list can say, whatever its
// syntax. The readers produce rules, and the trie stores them.
package rule

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The limits of a rule's name.
const (
	MaxNameSize    = 255 // in wire format
	MaxLabelSize   = 63
	NameCharacters = "abcdefghijklmnopqrstuvwxyz0123456789-_"
)

// A Rule is what one line says. The trie keeps none of its memory but the
// pattern, so a reader may fill the same Rule for every line.
type Rule struct {
	Action    Action
	Targets   []Target // none for a pattern
	Pattern   *pattern.Pattern
	Addrs     []netip.Addr // for Answer
	Records   []Data       // for Answer too
	Rewrite   Rewrites     // $dnsrewrite: how a block replies, or which replies a Lift is for
	Types     []wire.Type  // $dnstype: only these types,
	NotTypes  bool         // or all but these
	Denyallow []wire.Name  // the rule leaves out these names and their subdomains
	Clients   []ClientTerm // $client
	Badfilter bool         // disables the equal rule of any source, earlier or later
}

// A ClientTerm is one item of $client: a subnet, or else a name.
type ClientTerm struct {
	Subnet netip.Prefix
	Name   string
	Not    bool
}

// Data is a record without its name.
type Data struct {
	Type   wire.Type
	TTL    uint32
	HasTTL bool
	Bytes  []byte // in wire format, not compressed
}

// Rewrites is a set of the replies by which $dnsrewrite blocks, with a bit for each:
// in the low byte for plain rules, and in the high byte for those with $important.
type Rewrites uint16

// AllRewrites is what "@@…$dnsrewrite" without a value lifts.
const AllRewrites Rewrites = 0xff

// Important returns the same replies, as rules with $important give them.
func (r Rewrites) Important() Rewrites { return r << 8 }

// Count returns how many rules r counts as: one for each name, or one for a pattern.
func (r *Rule) Count() int {
	if r.Pattern != nil {
		return 1
	}
	return len(r.Targets)
}

// IsException reports whether r is a blocklist's exception, such as an @@ rule.
func (r *Rule) IsException() bool {
	return r.Action == Except || r.Action == ImportantExcept || r.Action == Lift
}

// IsConditional reports whether $dnstype, $denyallow or $client narrows r.
func (r *Rule) IsConditional() bool { return len(r.Types)+len(r.Denyallow)+len(r.Clients) > 0 }

// A Target is a name that a rule is about.
type Target struct {
	Name  wire.Name
	Scope Scope
}

// A Scope says whether a rule covers its name, the subdomains, or both.
type Scope uint8

// The scopes.
const (
	Exact   Scope = iota // the name alone
	Below                // the subdomains alone
	Subtree              // the name and its subdomains
	NumScopes
)

// Covers reports whether s covers the rule's own name or, if ownName is false, a subdomain.
func (s Scope) Covers(ownName bool) bool { return s == Subtree || ownName == (s == Exact) }

// An Action says what a rule does with the names that it covers.
type Action uint8

// The actions, the weakest first.
const (
	None       Action = iota
	Route             // lists a name for a route, and neither blocks nor allows it
	TableBlock        // a table's 0.0.0.0 or ::
	Block
	Except          // @@
	ImportantBlock  // $important
	ImportantExcept // @@ with $important
	Allow           // any rule of an allowlist
	Record          // a table's record other than a plain address
	Answer          // a table's address

	// Lift is @@ with $dnsrewrite. It decides nothing, and only disables rewrites.
	Lift
	NumActions
)

// Strength orders actions. A table's block is as strong as a list's, and a record as an address.
func (a Action) Strength() Action {
	switch a {
	case TableBlock:
		return Block
	case Record:
		return Answer
	}
	return a
}

// FromTable reports whether a is the action of a table's line.
func (a Action) FromTable() bool { return a == TableBlock || a.Strength() == Answer }

// Filters reports whether a is the action of a blocklist's or an allowlist's line.
func (a Action) Filters() bool { return Block <= a && a <= Allow }

// Blocks reports whether a is the action of a block, in a list or a table.
func (a Action) Blocks() bool { return a.Strength() == Block || a == ImportantBlock }
