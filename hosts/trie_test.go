package hosts

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line may still override it
		panic(err)
	}
	m.Run()
}

// fataler is what testing.T, testing.B and rapid.T have in common.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

func mustName(t fataler, text string) wire.Name {
	t.Helper()
	name, err := wire.ParseName(text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return name
}

// build loads clean tables as the sources t0, t1 and so on.
func build(t fataler, tables ...string) *Trie {
	t.Helper()
	b := new(Builder)
	for i, table := range tables {
		report, err := b.AddTable(fmt.Sprint("t", i), strings.NewReader(table))
		if err != nil || report.Skipped > 0 {
			t.Fatalf("table %d: %+v, %v", i, report, err)
		}
	}
	return b.Build()
}

func describe(m Match) string {
	switch {
	case m.Blocked():
		return fmt.Sprintf("blocked %s:%d", m.Source(), m.Line())
	case m.Addrs() != nil:
		return fmt.Sprintf("%v %s:%d", m.Addrs(), m.Source(), m.Line())
	}
	return ""
}

// verdicts maps names to how describe puts their matches.
type verdicts map[string]string

func (v verdicts) check(t fataler, trie *Trie) {
	t.Helper()
	for name, want := range v {
		if got := describe(trie.Lookup(mustName(t, name), wire.TypeA)); got != want {
			t.Fatalf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestLookup(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		tables []string
		want   verdicts
	}{
		"a name covers itself alone": {
			[]string{"0.0.0.0 a.test"},
			verdicts{"a.test": "blocked t0:1", "x.a.test": "", "test": "", "aa.test": "", ".": "", `a\.test`: ""},
		},
		"a wildcard covers the name and all under it": {
			[]string{"0.0.0.0 *.a.test"},
			verdicts{"a.test": "blocked t0:1", "y.x.a.test": "blocked t0:1", "test": "", "xa.test": ""},
		},
		"only unspecified addresses block": {
			[]string{":: a\n0:0:0:0:0:0:0:0 b\n::ffff:0.0.0.0 c\n127.0.0.1 d\n::1 e"},
			verdicts{"a": "blocked t0:1", "b": "blocked t0:2", "c": "blocked t0:3", "d": "[127.0.0.1] t0:4", "e": "[::1] t0:5"},
		},
		"each address comes once, in order": {
			[]string{"10.0.0.2 a a\n::1 a\n10.0.0.2 A.", "10.0.0.1 a b\n::ffff:10.0.0.1 a\n::1%lo a"},
			verdicts{"a": "[10.0.0.2 ::1 10.0.0.1] t0:1", "b": "[10.0.0.1] t1:1"},
		},
		"an address beats a block in any order and table": {
			[]string{"0.0.0.0 a c\n10.0.0.1 a b d\n0.0.0.0 b", "", "10.0.0.2 c\n0.0.0.0 d"},
			verdicts{"a": "[10.0.0.1] t0:2", "b": "[10.0.0.1] t0:2", "c": "[10.0.0.2] t2:1", "d": "[10.0.0.1] t0:2"},
		},
		"the most specific name wins": {
			[]string{"10.0.0.1 *.test\n0.0.0.0 *.a.test test\n10.0.0.2 ok.a.test"},
			verdicts{
				"test": "blocked t0:2", "b.test": "[10.0.0.1] t0:1", "a.test": "blocked t0:2",
				"ok.a.test": "[10.0.0.2] t0:3", "x.ok.a.test": "blocked t0:2",
			},
		},
	} {
		t.Run(name, func(t *testing.T) { c.want.check(t, build(t, c.tables...)) })
	}
}

func TestReverseGivesTheFirstName(t *testing.T) {
	t.Parallel()
	trie := build(t, "0.0.0.0 ad\n10.0.0.1 First.lan second.lan", "10.0.0.1 third\nfe80::1%lo0 *.dev.lan\n:: ad")
	for addr, want := range map[string]string{
		"10.0.0.1":        "first.lan [10.0.0.1] t0:2",
		"::ffff:10.0.0.1": "first.lan [10.0.0.1] t0:2",
		"fe80::1%eth0":    "dev.lan [fe80::1] t1:2",
		"10.0.0.2":        "", "0.0.0.0": "", "::": "",
	} {
		name, m := trie.Reverse(netip.MustParseAddr(addr))
		got := describe(m)
		if name != nil {
			got = name.String() + " " + got
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", addr, got, want)
		}
	}
}

func TestEmptyTriesMatchNothing(t *testing.T) {
	t.Parallel()
	used := new(Builder)
	if _, err := used.AddTable("t", strings.NewReader("::1 a")); err != nil {
		t.Fatal(err)
	}
	used.Build()
	for i, trie := range []*Trie{nil, {}, build(t), build(t, "# nothing"), used.Build()} {
		m := trie.Lookup(mustName(t, "a"), wire.TypeA)
		name, _ := trie.Reverse(netip.IPv6Loopback())
		if m != (Match{}) || m.Source() != "" || m.Line() != 0 || name != nil {
			t.Errorf("trie %d: got %+v and %v", i, m, name)
		}
	}
}

func TestAddressesOfANameFitInAMessage(t *testing.T) {
	t.Parallel()
	var table strings.Builder
	for i := range 3 * maxAddrs {
		fmt.Fprintf(&table, "2001:db8::%d a\n", i)
	}
	addrs := build(t, table.String()).Lookup(mustName(t, "a"), wire.TypeA).Addrs()
	if len(addrs) != maxAddrs || addrs[maxAddrs-1] != netip.MustParseAddr("2001:db8::1999") {
		t.Errorf("got %d addresses, up to %v", len(addrs), addrs[len(addrs)-1])
	}
}

func TestVeryLateLinesKeepTheirNumbers(t *testing.T) {
	t.Parallel()
	b := new(Builder)
	b.beginSource("t", reader.Table)
	if err := b.addRule(1<<27, nil, &rule.Rule{Action: rule.TableBlock, Targets: []rule.Target{{Name: mustName(t, "a"), Scope: rule.Exact}}}); err != nil {
		t.Fatal(err)
	}
	verdicts{"a": "blocked t:134217728"}.check(t, b.Build())
}

func TestLookupsDoNotAllocate(t *testing.T) {
	trie := build(t, "0.0.0.0 *.ads.test\n10.0.0.1 a.test\n10.0.0.2 a.test")
	blocked, local, addr := mustName(t, "x.ads.test"), mustName(t, "a.test"), netip.MustParseAddr("10.0.0.2")
	allocs := testing.AllocsPerRun(100, func() {
		name, m := trie.Reverse(addr)
		if !trie.Lookup(blocked, wire.TypeA).Blocked() || len(trie.Lookup(local, wire.TypeA).Addrs()) != 2 || name == nil || m.Source() != "t0" {
			t.Fatal("wrong match")
		}
	})
	if allocs != 0 {
		t.Errorf("got %v allocations", allocs)
	}
}

// A model is what a Trie should be, in plain maps.
type model struct {
	blocks     map[string]string // from a name as written, "*." included, to its first line
	answers    map[string]string
	addrs      map[string][]string
	firstNames map[string]string
}

func (m *model) add(addr, name, place string) {
	keepFirst := func(in map[string]string, key, value string) {
		if in[key] == "" {
			in[key] = value
		}
	}
	if addr == "0.0.0.0" || addr == "::" {
		keepFirst(m.blocks, name, place)
		return
	}
	keepFirst(m.answers, name, place)
	keepFirst(m.firstNames, addr, strings.TrimPrefix(name, "*."))
	if !slices.Contains(m.addrs[name], addr) {
		m.addrs[name] = append(m.addrs[name], addr)
	}
}

func (m *model) lookup(name string) string {
	keys := []string{name}
	for ; name != ""; _, name, _ = strings.Cut(name, ".") {
		keys = append(keys, "*."+name)
	}
	for _, key := range keys {
		if place := m.answers[key]; place != "" {
			return fmt.Sprint(m.addrs[key], " ", place)
		}
		if place := m.blocks[key]; place != "" {
			return "blocked " + place
		}
	}
	return ""
}

func TestTrieAgreesWithPlainMaps(t *testing.T) {
	t.Parallel()
	addrs := []string{"0.0.0.0", "::", "127.0.0.1", "10.0.0.1", "10.0.0.2", "2001:db8::1"}
	rapid.Check(t, func(t *rapid.T) {
		want := model{map[string]string{}, map[string]string{}, map[string][]string{}, map[string]string{}}
		tables := make([]string, rapid.IntRange(1, 3).Draw(t, "tables"))
		for i := range tables {
			for line := range rapid.IntRange(0, 40).Draw(t, "lines") {
				addr := rapid.SampledFrom(addrs).Draw(t, "addr")
				name := rapid.StringMatching(`(\*\.)?((a|b|ab)\.){0,2}(a|b)`).Draw(t, "name")
				tables[i] += addr + " " + name + "\n"
				want.add(addr, name, fmt.Sprintf("t%d:%d", i, line+1))
			}
		}
		trie := build(t, tables...)
		for range 50 {
			name := rapid.StringMatching(`((a|b|ab|c)\.){0,3}(a|b|c)`).Draw(t, "query")
			verdicts{name: want.lookup(name)}.check(t, trie)
		}
		for _, addr := range addrs {
			if got, _ := trie.Reverse(netip.MustParseAddr(addr)); got == nil && want.firstNames[addr] != "" ||
				got != nil && got.String() != want.firstNames[addr] {
				t.Fatalf("%s: got %v, want %q", addr, got, want.firstNames[addr])
			}
		}
	})
}
