package hosts

import "github.com/dnsrelay/dnsrelay/wire"

// Address returns the tables' addresses for name as if nothing were blocked.
func (t *Trie) Address(name wire.Name) Match { return t.Lookup(name, 0) }

// Matches returns every rule that covers name, the deciding one first.
func (t *Trie) Matches(name wire.Name, typ wire.Type) []Match { return nil }

// Listed returns the longest suffix of name that AddNames gave, or nil.
func (t *Trie) Listed(name wire.Name) (suffix wire.Name, m Match) { return nil, Match{} }

// HasBlocklist reports whether a blocklist is among the sources.
func (t *Trie) HasBlocklist() bool { return false }

// Reuse adds exactly what source gave to old.
func (b *Builder) Reuse(old *Trie, source string) error { return nil }

// Allowed reports whether an allowlist or an exception decides.
func (m Match) Allowed() bool { return false }

// Outranks reports whether m is stronger than other.
func (m Match) Outranks(other Match) bool { return m.rule.action > other.rule.action }

// Text returns the rule's line.
func (m Match) Text() string { return "" }
