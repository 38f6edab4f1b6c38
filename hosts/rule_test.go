package hosts

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// buildRules loads one blocklist of n rules, whose text is their line number.
func buildRules(n int, nth func(i int) rule.Rule) (*Trie, error) {
	b := new(Builder)
	b.beginSource("list", reader.Blocklist)
	for i := range n {
		r := nth(i)
		if err := b.addRule(i+1, fmt.Append(nil, i+1), &r); err != nil {
			return nil, err
		}
	}
	return b.Build(), nil
}

func TestRepeatsAndVariantsKeepAChainShort(t *testing.T) {
	t.Parallel()
	name := mustName(t, "a")
	trie, err := buildRules(10_000, func(i int) rule.Rule {
		r := rule.Rule{Action: rule.Block, Targets: []rule.Target{{Name: name, Scope: rule.Subtree}}}
		if i%2 == 0 {
			r.Action, r.Types = rule.Except, []wire.Type{wire.Type(i)}
		}
		return r
	})
	if err != nil {
		t.Fatal(err)
	}
	allowed, blocked := trie.Lookup(name, 9000), trie.Lookup(name, 9001)
	if !allowed.Allowed() || allowed.Text() != "9001" || !blocked.Blocked() || blocked.Text() != "2" {
		t.Errorf("got %q and %q", place(allowed), place(blocked))
	}
	links := 0
	for range trie.views[0].rulesAt(blocked.node) {
		links++
	}
	if links != 2 {
		t.Errorf("the chain has %d links", links)
	}
}

func TestDenyallowRulesOfANameAreLimited(t *testing.T) {
	t.Parallel()
	for variants, ok := range map[int]bool{maxDenyallowRules: true, maxDenyallowRules + 1: false} {
		_, err := buildRules(3*maxDenyallowRules, func(i int) rule.Rule {
			excluded := mustName(t, fmt.Sprint("x", i%variants, ".a"))
			return rule.Rule{Action: rule.Block, Targets: []rule.Target{{Name: excluded.Parent(), Scope: rule.Subtree}}, Denyallow: []wire.Name{excluded}}
		})
		if ok != (err == nil) {
			t.Errorf("%d variants: got %v", variants, err)
		}
	}
}

func TestListLookupsDoNotAllocate(t *testing.T) {
	glob, _ := pattern.Glob([]byte("ad*"), pattern.AtLabel, false)
	name := mustName(t, "ads.test")
	trie, err := buildRules(2*typeIndexMin, func(i int) rule.Rule {
		r := rule.Rule{Action: rule.Block, Targets: []rule.Target{{Name: name, Scope: rule.Subtree}}, Types: []wire.Type{wire.Type(i)}}
		if i == 0 {
			r = rule.Rule{Action: rule.Except, Pattern: glob, Denyallow: []wire.Name{mustName(t, "x.test")}}
		}
		return r
	})
	if err != nil {
		t.Fatal(err)
	}
	allocs := testing.AllocsPerRun(100, func() {
		suffix, _ := trie.Listed(name)
		if !trie.Lookup(name, wire.TypeA).Allowed() || suffix != nil || trie.Address(name).Addrs() != nil {
			t.Fatal("wrong match")
		}
	})
	if allocs != 0 {
		t.Errorf("got %v allocations", allocs)
	}
}

func TestTextIsTheLineAsWrittenButPrintableAndBounded(t *testing.T) {
	t.Parallel()
	long := "0.0.0.0 g # " + strings.Repeat("x", 1000)
	trie := build(t, "0.0.0.0 a\n0.0.0.0 b\n0.0.0.0 C.\n10.0.0.1  d *.e # two\nf\t:: #\x1b[2J\n"+long)
	for name, want := range map[string]string{
		"a": "0.0.0.0 a", "b": "0.0.0.0 b", "c": "0.0.0.0 C.", "d": "10.0.0.1  d *.e # two", "x.e": "10.0.0.1  d *.e # two",
		"f": `f :: #\x1b[2J`, "g": long[:maxTextSize] + "...", "h": "",
	} {
		if got := trie.Lookup(mustName(t, name), wire.TypeA).Text(); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestRPZPairsTakeNoRoomBeyondTheirNodes(t *testing.T) {
	t.Parallel()
	b := new(Builder)
	b.beginSource("rpz", reader.Blocklist)
	for i := range 1000 {
		name, s := fmt.Sprint("n", i/2, ".test"), []rule.Scope{rule.Exact, rule.Below}[i%2]
		text := []string{"", "*."}[i%2] + name + " CNAME ."
		if err := b.addRule(i+1, []byte(text), &rule.Rule{Action: rule.Block, Targets: []rule.Target{{Name: mustName(t, name), Scope: s}}}); err != nil {
			t.Fatal(err)
		}
	}
	read := b.Build()
	if err := b.Reuse(read, "rpz"); err != nil {
		t.Fatal(err)
	}
	for _, trie := range []*Trie{read, b.Build()} {
		got := place(trie.Lookup(mustName(t, "x.n9.test"), wire.TypeA))
		if got != "rpz:20 *.n9.test CNAME ." || trie.views[0].rules.len > 0 || trie.views[0].lines.runs.len > 2 {
			t.Errorf("got %q, %d stored rules and %d runs", got, trie.views[0].rules.len, trie.views[0].lines.runs.len)
		}
	}
}

func TestReuseRefusesUnknownSourcesAndKeepsToLimits(t *testing.T) {
	t.Parallel()
	old := build(t, "0.0.0.0 a b c")
	b := &Builder{limits: defaultLimits}
	b.limits.rules = 2
	for _, c := range []struct {
		old          *Trie
		source, want string
	}{{nil, "t0", "no earlier rules"}, {old, "t1", "no earlier rules"}, {old, "t0", "limit of 2 rules"}} {
		if err := b.Reuse(c.old, c.source); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.source, err, c.want)
		}
	}
}

func BenchmarkReuseMillion(b *testing.B) {
	table, _ := randomTable(1_000_000)
	old := build(b, table)
	b.ReportAllocs()
	for b.Loop() {
		next := new(Builder)
		if err := next.Reuse(old, "t0"); err != nil {
			b.Fatal(err)
		}
		next.Build()
	}
}
