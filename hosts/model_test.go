package hosts

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A modelLine is one line of a source, for a model that tries every line in turn.
type modelLine struct {
	claim
	addr      string // of a table's line
	badfilter bool
	text      string
	source    string
	number    int
}

// A claim is what a line says, with its lists as sets of bits.
type claim struct {
	action    action
	name      string // or else
	contains  string // the glob *contains*
	scope     scope
	types     int // bit i is the type i+1
	notTypes  bool
	denyallow int // bit i is modelSpared[i]
}

type modelSource struct {
	name  string
	kind  sourceKind
	lines []modelLine
}

var modelSpared = []string{"a.a", "b.a", "b"}

func inZone(name, zone string) bool { return name == zone || strings.HasSuffix(name, "."+zone) }

func (c claim) covers(name string, typ wire.Type) bool {
	for i, spared := range modelSpared {
		if c.denyallow>>i&1 == 1 && inZone(name, spared) {
			return false
		}
	}
	switch {
	case c.types != 0 && (c.types>>(typ-1)&1 == 1) == c.notTypes:
		return false
	case c.contains != "":
		return strings.Contains(name, c.contains)
	case name == c.name:
		return c.scope != scopeBelow
	}
	return c.scope != scopeExact && inZone(name, c.name)
}

func (c claim) specificity() int {
	if c.contains == "" && c.scope == scopeExact {
		return 1000
	}
	return len(c.name)
}

func (l modelLine) String() string { return fmt.Sprintf("%s:%d %s", l.source, l.number, l.text) }

func place(m Match) string {
	if m == (Match{}) {
		return ""
	}
	return fmt.Sprintf("%s:%d %s", m.Source(), m.Line(), m.Text())
}

func drawSource(t *rapid.T, name string) modelSource {
	s := modelSource{name: name, kind: rapid.SampledFrom([]sourceKind{kindTable, kindBlocklist, kindBlocklist, kindAllowlist, kindNames}).Draw(t, "kind")}
	upTo := func(n int) int { return rapid.IntRange(0, n).Draw(t, "number") }
	names := []string{"a", "a.a", "b.a", "a.b.a", "b", "ab.b"}[:1+upTo(5)]
	conditional, number := upTo(2), 0
	for range upTo(40) {
		number += 1 + upTo(3)/3
		l := modelLine{source: name, number: number}
		l.name, l.scope = names[upTo(len(names)-1)], scope(upTo(2))
		switch s.kind {
		case kindTable:
			l.action, l.addr, l.scope = actionTableBlock, "0.0.0.0", scopeSubtree*scope(upTo(1))
			if upTo(2) == 2 {
				l.action, l.addr = actionAnswer, fmt.Sprint("10.0.0.", upTo(3))
			}
		case kindNames:
			l.action = actionList
		case kindAllowlist:
			l.action = actionAllow
		case kindBlocklist:
			l.action = actionBlock + action(upTo(3))
		}
		if l.action.filters() {
			if upTo(5) == 5 {
				l.name, l.scope, l.contains = "", scopeSubtree, []string{"a.", "b", "ab"}[upTo(2)]
			}
			if upTo(1) < conditional {
				l.types = upTo(15)
				l.notTypes = l.types != 0 && upTo(1) == 1
				l.denyallow = upTo(3) / 3 * upTo(7)
			}
			if len(s.lines) > 0 && upTo(5) == 5 {
				l.claim, l.badfilter = s.lines[upTo(len(s.lines)-1)].claim, true
			}
		}
		l.text = fmt.Sprintf([]string{"||%s^", "%s CNAME .", "irregular %X"}[upTo(2)], l.name)
		s.lines = append(s.lines, l)
	}
	return s
}

// addTo gives the lists within a rule in an order that varies from line to line, with repeats.
func (s modelSource) addTo(t fataler, b *Builder) {
	b.beginSource(s.name, s.kind)
	for _, l := range s.lines {
		r := listRule{action: l.action, notTypes: l.notTypes, badfilter: l.badfilter}
		if l.contains != "" {
			r.pattern, _ = compileGlob([]byte(l.contains), anywhere, false)
		} else {
			r.targets = []target{{mustName(t, l.name), l.scope}}
		}
		for i := range 5 {
			bit := (i + l.number) % 4
			if l.types>>bit&1 == 1 {
				r.types = append(r.types, wire.Type(bit+1))
			}
			if l.denyallow>>bit&1 == 1 {
				r.denyallow = append(r.denyallow, mustName(t, modelSpared[bit]))
			}
		}
		var err error
		if s.kind == kindTable {
			err = b.addTableRule(l.number, []byte(l.text), netip.MustParseAddr(l.addr), r.targets)
		} else {
			err = b.addListRule(l.number, []byte(l.text), &r)
		}
		if err != nil {
			t.Fatalf("%v: %v", l, err)
		}
	}
}

// firstBest returns the first line that passes keep and has the highest rank.
func firstBest(lines []modelLine, keep func(action) bool, rank func(modelLine) int) (best []modelLine) {
	for _, l := range lines {
		if keep(l.action) && (best == nil || rank(l) > rank(best[0])) {
			best = []modelLine{l}
		}
	}
	return best
}

func checkQuestion(t *rapid.T, trie *Trie, lines []modelLine, name string, typ wire.Type) {
	var covering []modelLine
	for _, l := range lines {
		if l.covers(name, typ) && !slices.ContainsFunc(lines, func(bad modelLine) bool { return bad.badfilter && bad.claim == l.claim }) {
			covering = append(covering, l)
		}
	}
	expect := func(what string, got Match, want []modelLine) {
		var (
			text  string
			addrs []netip.Addr
			a     action
		)
		for _, w := range want {
			text, a = w.String(), w.action
			for _, l := range covering {
				if a == actionAnswer && l.claim == w.claim && !slices.Contains(addrs, netip.MustParseAddr(l.addr)) {
					addrs = append(addrs, netip.MustParseAddr(l.addr))
				}
			}
		}
		if place(got) != text || !slices.Equal(got.Addrs(), addrs) ||
			got.Blocked() != (a == actionBlock || a == actionTableBlock || a == actionImportantBlock) ||
			got.Allowed() != (a == actionAllow || a == actionExcept || a == actionImportantExcept) {
			t.Fatalf("%s of %s type %d: got %q %v, want %q %v", what, name, typ, place(got), got.Addrs(), text, addrs)
		}
	}
	only := func(want action) func(action) bool { return func(a action) bool { return a == want } }
	strength := map[action]int{actionTableBlock: 1, actionBlock: 1, actionExcept: 2, actionImportantBlock: 3, actionImportantExcept: 4, actionAllow: 5, actionAnswer: 6}
	table := firstBest(covering, action.ofTable, func(l modelLine) int { return 10*l.specificity() + strength[l.action] })
	list := firstBest(covering, action.filters, func(l modelLine) int { return 10000*strength[l.action] + l.specificity() })
	wireName := mustName(t, name)
	decider := trie.Lookup(wireName, typ)
	expect("Lookup", decider, firstBest(append(table, list...), func(action) bool { return true }, func(l modelLine) int { return strength[l.action] }))
	expect("Address", trie.Address(wireName), firstBest(covering, only(actionAnswer), modelLine.specificity))
	suffix, m := trie.Listed(wireName)
	listed := firstBest(covering, only(actionList), modelLine.specificity)
	expect("Listed", m, listed)
	if (suffix == nil) != (listed == nil) || suffix != nil && suffix.String() != listed[0].name {
		t.Fatalf("Listed of %s: got the suffix %v", name, suffix)
	}

	var got, want []string
	for i, l := range covering {
		repeats := func(earlier modelLine) bool { return earlier.source == l.source && earlier.claim == l.claim }
		if l.action != actionList && !slices.ContainsFunc(covering[:i], repeats) {
			want = append(want, l.String())
		}
	}
	matches := trie.Matches(wireName, typ)
	for i, m := range matches {
		if i == 0 && m != decider || i > 1 && m.Outranks(matches[i-1]) {
			t.Fatalf("Matches of %s: %q is out of order", name, place(m))
		}
		got = append(got, place(m))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Fatalf("Matches of %s type %d: got %q, want %q", name, typ, got, want)
	}
}

func checkModel(t *rapid.T, trie *Trie, sources []modelSource) {
	var lines []modelLine
	for _, s := range sources {
		lines = append(lines, s.lines...)
	}
	for _, name := range []string{"a", "a.a", "b.a", "c.a", "a.b.a", "c.a.b.a", "b", "ab.b", "a.ab.b", "c"} {
		for typ := range wire.Type(5) {
			checkQuestion(t, trie, lines, name, typ+1)
		}
	}
	owners := map[string]string{}
	for _, l := range lines {
		if l.action == actionAnswer {
			owners[l.addr] = cmp.Or(owners[l.addr], l.name+" "+l.String())
		}
	}
	for addr, want := range owners {
		if name, m := trie.Reverse(netip.MustParseAddr(addr)); name.String()+" "+place(m) != want {
			t.Fatalf("Reverse of %s: got %v %q, want %q", addr, name, place(m), want)
		}
	}
	if got := trie.HasBlocklist(); got != slices.ContainsFunc(sources, func(s modelSource) bool { return s.kind == kindBlocklist }) {
		t.Fatalf("HasBlocklist: got %v", got)
	}
}

// Each generation drops, shuffles and adds sources, and reuses most of those that stay.
func TestTrieAgreesWithANaiveModelThroughReloads(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		var (
			trie    *Trie
			sources []modelSource
		)
		for generation := range 3 {
			sources = rapid.Permutation(sources).Draw(t, "order")
			sources = sources[min(len(sources), rapid.IntRange(0, 2).Draw(t, "dropped")):]
			reusable := map[string]bool{}
			for _, s := range sources {
				reusable[s.name] = rapid.IntRange(0, 4).Draw(t, "reread") < 4
			}
			for i := range rapid.IntRange(1, 3).Draw(t, "added") {
				at := rapid.IntRange(0, len(sources)).Draw(t, "at")
				sources = slices.Insert(sources, at, drawSource(t, fmt.Sprint("s", generation, "-", i)))
			}
			b := new(Builder)
			for _, s := range sources {
				if !reusable[s.name] {
					s.addTo(t, b)
				} else if err := b.Reuse(trie, s.name); err != nil {
					t.Fatal(err)
				}
			}
			trie = b.Build()
			checkModel(t, trie, sources)
		}
	})
}
