package lists

import (
	"net/url"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// An origin is a location. It is read or downloaded once for all its entries.
type origin struct {
	location string
	url      *url.URL // nil for a file
	entries  []*entry

	version version // of the text in force
	err     error
}

func (o *origin) name() string { return o.entries[0].name }

// complete reports whether every entry of o has rules in force.
func (o *origin) complete() bool {
	return !slices.ContainsFunc(o.entries, func(e *entry) bool { return e.holder == nil })
}

// A version identifies the text of an origin.
type version struct {
	loaded time.Time

	file fileVersion
	pipe bool

	digest     digest
	validators validators
	saved      bool // the state directory has this text
}

// An entry is an origin read as one kind.
type entry struct {
	Source
	origin *origin
	name   string
	sets   []SetID // those that hold it
	rules
}

// rules are what an entry has in force.
type rules struct {
	holder *hosts.Trie // a trie that has them; nil if there are none yet
	report hosts.Report
}
