package lists

import "github.com/dnsrelay/dnsrelay/hosts"

// A Set is the sources of one trie, in order. A repeated source counts once.
type Set struct {
	ID      SetID
	Sources []Source
}

// A SetID identifies a set. The zero value is the set that applies to everyone.
type SetID struct {
	Owner Owner
	Name  string // tells the sets of one Owner apart
}

// An Owner says what a set belongs to.
type Owner int

// The owners of sets.
const (
	Everyone Owner = iota
	Client
	Route
)

// Tries holds the trie of each set. It is nil while none of the set's sources is loaded.
type Tries map[SetID]*hosts.Trie
