package lists

import (
	"net/url"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// A resource is a file or a URL. It is read or downloaded once, however many
// entries use it.
type resource struct {
	location string
	url      *url.URL // nil for a file
	entries  []*entry

	version version // of the text in force
	err     error
}

func (res *resource) name() string { return res.entries[0].name }

// allLoaded reports whether every entry of res has rules in force.
func (res *resource) allLoaded() bool {
	return !slices.ContainsFunc(res.entries, func(e *entry) bool { return e.trie == nil })
}

// A version identifies the text of a resource.
type version struct {
	loaded time.Time

	file fileVersion
	pipe bool

	digest     digest
	validators validators
	saved      bool // the state directory has this text
}

// An entry is a Source within a Keeper: a resource read as one Kind.
type entry struct {
	Source
	resource *resource
	name     string
	sets     []SetID // those that hold it
	rules
}

// rules are what an entry has in force.
type rules struct {
	trie   *hosts.Trie // a trie that has them; nil if there are none yet
	report hosts.Report
}
