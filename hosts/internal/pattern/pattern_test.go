package pattern

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

// patternFor compiles /regex/, or a glob with its | anchors.
func patternFor(rule string) (*Pattern, error) {
	if len(rule) >= 2 && rule[0] == '/' && rule[len(rule)-1] == '/' {
		return Regex([]byte(rule[1 : len(rule)-1]))
	}
	glob, toEnd := strings.CutSuffix(rule, "|")
	start := Anywhere
	if rest, ok := strings.CutPrefix(glob, "||"); ok {
		glob, start = rest, AtLabel
	} else if rest, ok := strings.CutPrefix(glob, "|"); ok {
		glob, start = rest, AtStart
	}
	return Glob([]byte(glob), start, toEnd)
}

func patternSetFor(t testing.TB, rules ...string) *Set {
	t.Helper()
	var patterns []*Pattern
	for _, rule := range rules {
		p, bad := patternFor(rule)
		if bad != nil {
			t.Fatalf("%s: %s", rule, bad)
		}
		patterns = append(patterns, p)
	}
	return NewSet(patterns)
}

func patternName(t testing.TB, text string) wire.Name {
	t.Helper()
	name, err := wire.ParseName(text)
	if err != nil {
		t.Fatal(err)
	}
	return name
}

func matchingPatterns(s *Set, name wire.Name) []int {
	return slices.Collect(func(yield func(int) bool) { s.Each(name, yield) })
}

func TestPatternsMatch(t *testing.T) {
	longest := strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("a", 60) + "z"
	for _, tc := range []struct{ rule, yes, no string }{
		{"||ad*.example|", "ad.example x.ads.example ad.b.example", "bad.example ads.example.org"},
		{"|ad*.example|", "ads.example", "x.ads.example"},
		{"Track*.", "sidetracked.example", "example.track"},
		{"||banner.", "banner.example a.banner.example", "a.banner banners.example"},
		{"||ads.example^*", "ads.example", "ads.example.org"},
		{"*", "a example.com", "."},
		{"/.*/", "a example.com", "."},
		{`/^AD[0-9]+\./`, "ad12.example", "ad.example bad1.example"},
		{`/^[a-z]{10,12}$/`, "abcdefghij", "abcdefghi abcde.fghij abcdefghijklm"},
		{`/\bad\b/`, "x-ad.example", "x_ad.example"},
		{`/^^ad$$/`, "ad", "ads"},
		{`/^.{252}z$/`, longest, longest[1:]},
		// Odd bytes are characters, but neither letters nor the dot between labels.
		{"||ads.example|", `a\.b.ads.example`, `ads\.example x\.ads.example ads.example\010 x\010ads.example`},
		{`/^[^.]+\.example$/`, `a\.b.example \255\000\010.example`, `a.b.example`},
		{`/^k\w\.example$/`, `ka.example`, `\226\132\170a.example k\200.example k\..example`},
	} {
		set := patternSetFor(t, tc.rule)
		for want, names := range []string{tc.no, tc.yes} {
			for name := range strings.FieldsSeq(names) {
				if got := len(matchingPatterns(set, patternName(t, name))); got != want {
					t.Errorf("%s matches %s %d times, want %d", tc.rule, name, got, want)
				}
			}
		}
	}
}

func TestBadPatternsSayWhy(t *testing.T) {
	for want, rules := range map[error][]string{
		errLookaround: {`/a(?=b)/`, `/a(?!b)/`, `/(?<=a)b/`, `/(?<!a)b/`},
		errBackref:    {`/(a)\1/`},
		errSyntax:     {`/(a/`, `/a++/`, `/[z-a]/`, `/a\/`},
		errUnicode:    {"/пример/", "при*", `/\pL/`, `/[b-\x{1e942}]/`, "/\xff/"},
		errLong:       {"*" + strings.Repeat("a", maxPatternSize), "/" + strings.Repeat("a", maxPatternSize+1) + "/"},
		errComplex:    {`/(abc){999}/`, `/((a{99}){99}){99}/`, `/a{0,900}b/`},
		errMatchesAll: {"", "//", "/ads|/", "/a*/", `/\./`, "/[a-z]/", "/^/", "."},
		errNoName: {
			"/ads/*", "?ad=*", "||a.example^*^b", "||a.example.|", `/^https?:\/\//`, `/ads\/banner/`,
			`/a\.\.b/`, `/^\.ads/`, `/ads\.$/`, `/a$b/`, `/a\bb/`, `/^$/`, `/a{254}/`, `/ads;querytype=A/`,
		},
	} {
		for _, rule := range rules {
			if p, got := patternFor(rule); !errors.Is(got, want) || p != nil {
				t.Errorf("%.40s: got %q, want %q", rule, got, want)
			}
		}
	}
}

func TestPatternKeysTellPatternsApart(t *testing.T) {
	rules := []string{"ad*x", "|ad*x", "||ad*x", "ad*x|", "/ad*x/", `/ad\d/`, `/ad\D/`, "AD*X"}
	patterns := patternSetFor(t, rules...).patterns
	for i, p := range patterns {
		for j, q := range patterns[:i] {
			if got, want := p.Expr == q.Expr, rules[i] == "AD*X" && j == 0; got != want {
				t.Errorf("%s and %s: equal keys %t, want %t", rules[i], rules[j], got, want)
			}
		}
	}
}

func TestHugeProgramIsRefusedUnbuilt(t *testing.T) {
	expr := strings.Repeat("(", 100) + "a" + strings.Repeat(")", 100) + "{1000}"
	if re, err := syntax.Parse(expr, syntax.Perl); err != nil || expandedSize(re) <= maxProgramSize {
		t.Errorf("200,000 instructions would be built; error %v", err)
	}
}

func TestLargePatternsWeighMore(t *testing.T) {
	patterns := patternSetFor(t, "||ads*.example.com|", "/a{0,500}z/").patterns
	if small, large := patterns[0].Weight(), patterns[1].Weight(); small != 1 || large < 30 {
		t.Errorf("weights %d and %d, want 1 and at least 30", small, large)
	}
}

func TestPatternSetStopsWhenTold(t *testing.T) {
	calls := 0
	patternSetFor(t, "ad*", "*ds").Each(patternName(t, "ads"), func(int) bool { calls++; return false })
	if calls != 1 {
		t.Errorf("%d calls, want 1", calls)
	}
}

func TestFullPatternSetFindsItsLastPattern(t *testing.T) {
	patterns := patternSetFor(t, "||other*", "||ads*").patterns
	full := append(slices.Repeat(patterns[:1], MaxPatterns-1), patterns[1])
	if got := matchingPatterns(NewSet(full), patternName(t, "ads.example")); !slices.Equal(got, []int{MaxPatterns - 1}) {
		t.Errorf("got %v", got)
	}
}

// checkAgainstRegexp also checks that what is refused for matching no name matches none of these.
func checkAgainstRegexp(t *testing.T, exprs []string, names []wire.Name) {
	t.Helper()
	var patterns []*Pattern
	want := make([][]int, len(names))
	for _, expr := range exprs {
		p, bad := Regex([]byte(expr))
		if bad != nil && !errors.Is(bad, errNoName) {
			continue
		}
		re := regexp.MustCompile("(?i)" + expr)
		for n, name := range names {
			switch text := textForRegexp(name); {
			case !re.MatchString(text):
			case p == nil:
				t.Fatalf("/%s/ is refused, but matches %s", expr, name)
			default:
				want[n] = append(want[n], len(patterns))
			}
		}
		if p != nil {
			patterns = append(patterns, p)
		}
	}
	set := NewSet(patterns)
	for n, name := range names {
		if got := matchingPatterns(set, name); !slices.Equal(got, want[n]) {
			t.Fatalf("%q on %s: got %v, want %v", exprs, name, got, want[n])
		}
	}
}

func textForRegexp(name wire.Name) string {
	var labels []string
	for ; !name.IsRoot(); name = name.Parent() {
		var label []rune
		for _, c := range name.Label() {
			if labelSymbols[c] == symbolOther {
				label = append(label, '\uFFFD')
			} else {
				label = append(label, rune(c))
			}
		}
		labels = append(labels, string(label))
	}
	return strings.Join(labels, ".")
}

func randomRegex(r *rand.Rand, depth int) string {
	atoms := []string{"a", "b", "ab", "Ba", "1", "-", `\.`, `\.com`, ".", "[ab]", "[^.]", "[^a]", `\d`, `\W`, "^", "$", `\b`, `\B`, "/", "(?-i:A)", "(?m:^)", ""}
	repeats := []string{"?", "*", "+", "*?", "{2}", "{0,2}", "{2,}"}
	if depth == 0 {
		return atoms[r.IntN(len(atoms))]
	}
	sub := func() string { return randomRegex(r, r.IntN(depth)) }
	switch r.IntN(4) {
	case 0:
		return "(" + sub() + "|" + sub() + ")"
	case 1:
		return "(?:" + sub() + ")" + repeats[r.IntN(len(repeats))]
	}
	return sub() + sub() + sub()
}

func TestPatternSetAgreesWithRegexp(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", "b", "ab", "ba", "1", "-", "com", `\.`, `\200`, `\010`}
	for range 50 {
		exprs, names := make([]string, 100), make([]wire.Name, 50)
		for i := range exprs {
			exprs[i] = []string{"", "^"}[r.IntN(2)] + randomRegex(r, 4) + []string{"", "$"}[r.IntN(2)]
		}
		for i := range names {
			text := ""
			for range 1 + r.IntN(6) {
				text += pieces[r.IntN(len(pieces))] + []string{"", "", "."}[r.IntN(3)]
			}
			names[i] = patternName(t, text)
		}
		checkAgainstRegexp(t, exprs, names)
	}
}

func FuzzPatternSet(f *testing.F) {
	f.Add(`(^|\.)ads?\d*\.`, `^[a-f]{3,5}$`, "x.ad7.example")
	f.Add(`\b(a|b+)?c\B`, `[^.]-\W(com|net)$`, `a\.b-.com`)
	f.Fuzz(func(t *testing.T, first, second, text string) {
		if name, err := wire.ParseName(text); err == nil && !name.IsRoot() {
			checkAgainstRegexp(t, []string{first, second}, []wire.Name{name})
		}
	})
}

// typicalPatterns are a few hundred, of the shapes that lists have.
func typicalPatterns(t testing.TB) *Set {
	rules := []string{`/^[a-z]{12,16}$/`, `/^[0-9a-f]{32}\.[a-z]+$/`, `/^\d+\.\d+\.\d+\.\d+$/`, `/^(.+[-.])?(beacon|pixel)s?\d*[-.]/`}
	for i := range 150 {
		rules = append(rules, fmt.Sprintf("||ad%d-*.com|", i), fmt.Sprintf("*track%d*", i), fmt.Sprintf(`/(^|\.)stats?%d[a-z]*\.net$/`, i))
	}
	return patternSetFor(t, rules...)
}

func TestPatternSetAllocatesNothing(t *testing.T) {
	set, name, found := typicalPatterns(t), patternName(t, "ad7-x.pixel.example.com"), 0
	allocs := testing.AllocsPerRun(10, func() {
		found = 0
		set.Each(name, func(int) bool { found++; return true })
	})
	if allocs != 0 || found != 2 {
		t.Errorf("%v allocations and %d matches, want 0 and 2", allocs, found)
	}
}

func BenchmarkPatternSet(b *testing.B) {
	set, name := typicalPatterns(b), patternName(b, "www.wikipedia.org")
	for b.Loop() {
		set.Each(name, func(int) bool { return true })
	}
}
