package hosts

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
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
	action    rule.Action
	name      string // or else
	contains  string // the glob *contains*
	scope     rule.Scope
	types     int // bit i is the type i+1
	notTypes  bool
	denyallow int // bit i is modelExcluded[i]
}

type modelSource struct {
	name  string
	kind  reader.Kind
	lines []modelLine
}

var modelExcluded = []string{"a.a", "b.a", "b"}

func inZone(name, zone string) bool { return name == zone || strings.HasSuffix(name, "."+zone) }

func (c claim) covers(name string, typ wire.Type) bool {
	for i, excluded := range modelExcluded {
		if c.denyallow>>i&1 == 1 && inZone(name, excluded) {
			return false
		}
	}
	switch {
	case c.types != 0 && (c.types>>(typ-1)&1 == 1) == c.notTypes:
		return false
	case c.contains != "":
		return strings.Contains(name, c.contains)
	case name == c.name:
		return c.scope != rule.Below
	}
	return c.scope != rule.Exact && inZone(name, c.name)
}

func (c claim) specificity() int {
	if c.contains == "" && c.scope == rule.Exact {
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
	s := modelSource{name: name, kind: rapid.SampledFrom([]reader.Kind{reader.Table, reader.Blocklist, reader.Blocklist, reader.Allowlist, reader.Names}).Draw(t, "kind")}
	upTo := func(n int) int { return rapid.IntRange(0, n).Draw(t, "number") }
	names := []string{"a", "a.a", "b.a", "a.b.a", "b", "ab.b"}[:1+upTo(5)]
	conditional, number := upTo(2), 0
	for range upTo(40) {
		number += 1 + upTo(3)/3
		l := modelLine{source: name, number: number}
		l.name, l.scope = names[upTo(len(names)-1)], rule.Scope(upTo(2))
		switch s.kind {
		case reader.Table:
			l.action, l.addr, l.scope = rule.TableBlock, "0.0.0.0", rule.Subtree*rule.Scope(upTo(1))
			if upTo(2) == 2 {
				l.action, l.addr = rule.Answer, fmt.Sprint("10.0.0.", upTo(3))
			}
		case reader.Names:
			l.action = rule.Route
		case reader.Allowlist:
			l.action = rule.Allow
		case reader.Blocklist:
			l.action = rule.Block + rule.Action(upTo(3))
		}
		if l.action.Filters() {
			if upTo(5) == 5 {
				l.name, l.scope, l.contains = "", rule.Subtree, []string{"a.", "b", "ab"}[upTo(2)]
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
		r := rule.Rule{Action: l.action, NotTypes: l.notTypes, Badfilter: l.badfilter}
		if l.contains != "" {
			r.Pattern, _ = pattern.Glob([]byte(l.contains), pattern.Anywhere, false)
		} else {
			r.Targets = []rule.Target{{Name: mustName(t, l.name), Scope: l.scope}}
		}
		for i := range 5 {
			bit := (i + l.number) % 4
			if l.types>>bit&1 == 1 {
				r.Types = append(r.Types, wire.Type(bit+1))
			}
			if l.denyallow>>bit&1 == 1 {
				r.Denyallow = append(r.Denyallow, mustName(t, modelExcluded[bit]))
			}
		}
		if l.action == rule.Answer {
			r.Addrs = []netip.Addr{netip.MustParseAddr(l.addr)}
		}
		if err := b.addRule(l.number, []byte(l.text), &r); err != nil {
			t.Fatalf("%v: %v", l, err)
		}
	}
}

// firstBest returns the first line that passes keep and has the highest rank.
func firstBest(lines []modelLine, keep func(rule.Action) bool, rank func(modelLine) int) (best []modelLine) {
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
			a     rule.Action
		)
		for _, w := range want {
			text, a = w.String(), w.action
			for _, l := range covering {
				if a == rule.Answer && l.claim == w.claim && !slices.Contains(addrs, netip.MustParseAddr(l.addr)) {
					addrs = append(addrs, netip.MustParseAddr(l.addr))
				}
			}
		}
		if place(got) != text || !slices.Equal(got.Addrs(), addrs) ||
			got.Blocked() != (a == rule.Block || a == rule.TableBlock || a == rule.ImportantBlock) ||
			got.Allowed() != (a == rule.Allow || a == rule.Except || a == rule.ImportantExcept) {
			t.Fatalf("%s of %s type %d: got %q %v, want %q %v", what, name, typ, place(got), got.Addrs(), text, addrs)
		}
	}
	only := func(want rule.Action) func(rule.Action) bool { return func(a rule.Action) bool { return a == want } }
	strength := map[rule.Action]int{rule.TableBlock: 1, rule.Block: 1, rule.Except: 2, rule.ImportantBlock: 3, rule.ImportantExcept: 4, rule.Allow: 5, rule.Answer: 6}
	table := firstBest(covering, rule.Action.FromTable, func(l modelLine) int { return 10*l.specificity() + strength[l.action] })
	list := firstBest(covering, rule.Action.Filters, func(l modelLine) int { return 10000*strength[l.action] + l.specificity() })
	wireName := mustName(t, name)
	decider := trie.Lookup(wireName, typ)
	expect("Lookup", decider, firstBest(append(table, list...), func(rule.Action) bool { return true }, func(l modelLine) int { return strength[l.action] }))
	expect("Address", trie.Address(wireName), firstBest(covering, only(rule.Answer), modelLine.specificity))
	suffix, m := trie.Listed(wireName)
	listed := firstBest(covering, only(rule.Route), modelLine.specificity)
	expect("Listed", m, listed)
	if (suffix == nil) != (listed == nil) || suffix != nil && suffix.String() != listed[0].name {
		t.Fatalf("Listed of %s: got the suffix %v", name, suffix)
	}

	var got, want []string
	for i, l := range covering {
		repeats := func(earlier modelLine) bool { return earlier.source == l.source && earlier.claim == l.claim }
		if l.action != rule.Route && !slices.ContainsFunc(covering[:i], repeats) {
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
	firstNames := map[string]string{}
	for _, l := range lines {
		if l.action == rule.Answer {
			firstNames[l.addr] = cmp.Or(firstNames[l.addr], l.name+" "+l.String())
		}
	}
	for addr, want := range firstNames {
		if name, m := trie.Reverse(netip.MustParseAddr(addr)); name.String()+" "+place(m) != want {
			t.Fatalf("Reverse of %s: got %v %q, want %q", addr, name, place(m), want)
		}
	}
	if got := trie.HasBlocklist(); got != slices.ContainsFunc(sources, func(s modelSource) bool { return s.kind == reader.Blocklist }) {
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
			checkModel(t, joinSources(t, sources), sources)
		}
	})
}

// joinSources builds each list alone, and the tables together.
func joinSources(t *rapid.T, sources []modelSource) *Trie {
	var tables Builder
	var tries []*Trie
	for _, s := range sources {
		if s.kind == reader.Table {
			s.addTo(t, &tables)
			continue
		}
		var b Builder
		s.addTo(t, &b)
		tries = append(tries, b.Build())
	}
	joined, err := Join(append(tries, tables.Build(), nil)...)
	if err != nil {
		t.Fatal(err)
	}
	return joined
}
