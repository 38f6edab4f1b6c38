package pattern

import (
	"fmt"
	"math/bits"
	"strings"
	"testing"
)

// sharingShapes make patterns that differ only in the number put for #. The name
// holds what they share, and matches none.
var sharingShapes = map[string]struct{ rule, name string }{
	"suffix":       {"||t#x*.cloud.example^", "www.other.cloud.example"},
	"bare number":  {"*#*.cloud.example^", "www1.other.cloud.example"},
	"prefix":       {"||telemetry-collector*.s#.io^", "telemetry-collector.example"},
	"middle":       {"|a#*.metrics-gateway.*", "b.metrics-gateway.example"},
	"both ends":    {"||tracking-*-#-*.cloud.example^", "tracking-a.cloud.example"},
	"long literal": {"||a-very-long-prefix-that-all-share-#-and-an-end-that-is-long-too*", "a-very-long-prefix-that-all-share-x-and-an-end-that-is-long-too.example"},
	"regex":        {`/^(.+\.)?ad#[a-z]+\d*\.cloud\.(example|test)$/`, "www.other1.cloud.example"},
	"branches":     {`/a#.*\.cloud\.example$|^shared-prefix.*b#/`, "shared-prefix.cloud.example"},
	"group":        {`/(x#y.+\.cloud)+\.example$/`, "www.other.cloud.example"},
}

func sharingSet(t testing.TB, rule string, n int) *Set {
	rules := make([]string, n)
	for i := range rules {
		rules[i] = strings.ReplaceAll(rule, "#", fmt.Sprint(100+i))
	}
	return patternSetFor(t, rules...)
}

func TestWhatPatternsShareMakesFewOfThemRun(t *testing.T) {
	t.Parallel()
	for shape, tc := range sharingShapes {
		set := sharingSet(t, tc.rule, 300)
		candidates, run := append([]uint64(nil), set.always...), 0
		set.markCandidates(new(symbolBuffer).encode(patternName(t, tc.name)), candidates)
		for _, word := range candidates {
			run += bits.OnesCount64(word)
		}
		if run > 4 {
			t.Errorf("%s: %d patterns would run", shape, run)
		}
	}
}

func BenchmarkPatternsThatShareALiteral(b *testing.B) {
	for shape, tc := range sharingShapes {
		for _, n := range []int{200, 2000} {
			b.Run(fmt.Sprint(shape, "/", n), func(b *testing.B) {
				set, name := sharingSet(b, tc.rule, n), patternName(b, tc.name)
				for b.Loop() {
					set.Each(name, func(int) bool { return true })
				}
			})
		}
	}
}
