package lists

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// A unit is what is built into one trie, once, however many sets hold it: a list,
// or all the tables of a set, since their addresses merge.
type unit struct {
	entries []*entry
	trie    *hosts.Trie // nil until it is built
}

func (un *unit) reads(res *resource) bool {
	return slices.ContainsFunc(un.entries, func(e *entry) bool { return e.resource == res })
}

// unitsFor returns the units of a set with these entries, the tables first.
func (k *Keeper) unitsFor(entries []*entry) (units []*unit) {
	var tables []*entry
	for _, e := range entries {
		if e.Kind == Table {
			tables = append(tables, e)
		} else {
			units = append(units, k.unitFor(e))
		}
	}
	if tables != nil {
		units = slices.Insert(units, 0, k.unitFor(tables...))
	}
	return units
}

func (k *Keeper) unitFor(entries ...*entry) *unit {
	if i := slices.IndexFunc(k.units, func(un *unit) bool { return slices.Equal(un.entries, entries) }); i >= 0 {
		return k.units[i]
	}
	un := &unit{entries: entries}
	k.units = append(k.units, un)
	return un
}

// inherit takes the trie of the old unit that has the same rules in the same order, if any has.
func (un *unit) inherit(old []*unit) {
	for _, other := range old {
		if slices.EqualFunc(un.entries, other.entries, func(a, b *entry) bool { return a.trie == b.trie && a.Source == b.Source }) {
			un.trie = other.trie
		}
	}
}
