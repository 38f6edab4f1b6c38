package pattern

import (
	"regexp/syntax"
	"slices"
	"strings"
)

// These bound what one pattern adds to the automaton of a Set.
const (
	maxLiterals       = 16
	maxLiteralSize    = 16
	maxLiteralSymbols = 96 // of all its literals
)

// requiredLiterals returns strings of symbols, of which every name that matches
// the simplified re holds one; nil if it finds none.
func requiredLiterals(re *syntax.Regexp) []string {
	literals, _ := literalsOf(re)
	if selectivity(literals) == 0 {
		return nil
	}
	size := min(maxLiteralSize, maxLiteralSymbols/len(literals))
	for i, literal := range literals {
		literals[i] = literal[:min(len(literal), size)]
	}
	slices.Sort(literals)
	return slices.Compact(literals)
}

// literalsOf returns strings such that every match of re contains one of them.
// whole reports that every match is exactly one of them.
func literalsOf(re *syntax.Regexp) (literals []string, whole bool) {
	switch re.Op {
	case syntax.OpEmptyMatch, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return []string{""}, true
	case syntax.OpBeginText, syntax.OpBeginLine:
		return []string{string(rune(symbolBegin))}, true
	case syntax.OpEndText, syntax.OpEndLine:
		return []string{string(rune(symbolEnd))}, true
	case syntax.OpLiteral:
		return []string{literalSymbols(re.Rune)}, true
	case syntax.OpCharClass:
		set := symbolsOf(&syntax.Inst{Rune: re.Rune})
		for s := range symbolBegin {
			if set.has(s) {
				literals = append(literals, string(rune(s)))
			}
		}
		whole = true
	case syntax.OpCapture:
		return literalsOf(re.Sub[0])
	case syntax.OpPlus:
		literals, _ = literalsOf(re.Sub[0])
	case syntax.OpQuest:
		literals, whole = literalsOf(re.Sub[0])
		literals = append(literals, "")
	case syntax.OpAlternate:
		whole = true
		for _, sub := range re.Sub {
			more, subWhole := literalsOf(sub)
			literals, whole = append(literals, more...), whole && subWhole
		}
	case syntax.OpConcat:
		return literalsOfConcat(re.Sub)
	}
	if len(literals) == 0 || len(literals) > maxLiterals {
		return []string{""}, false
	}
	return literals, whole
}

// literalSymbols converts runes to symbols. It may convert a rune that no name has
// wrongly, which is harmless because such a literal never matches.
func literalSymbols(runes []rune) string {
	text := make([]symbol, len(runes))
	for i, r := range runes {
		if text[i] = labelSymbols[byte(r)]; r == '.' {
			text[i] = symbolDot
		}
	}
	return string(text)
}

// literalsOfConcat is literalsOf for a sequence. It joins the literals of adjacent
// parts while they are whole and few, and returns the most selective result.
func literalsOfConcat(subs []*syntax.Regexp) (best []string, whole bool) {
	best, whole = []string{""}, true
	consider := func(literals []string) {
		if selectivity(literals) > selectivity(best) {
			best = literals
		}
	}
	run := []string{""}
	for _, sub := range subs {
		literals, subWhole := literalsOf(sub)
		if subWhole && len(run)*len(literals) <= maxLiterals {
			run = joinLiterals(run, literals)
			continue
		}
		consider(run)
		run, whole = literals, false
		if !subWhole {
			consider(literals)
			run = []string{""}
		}
	}
	if whole {
		return run, true
	}
	consider(run)
	return best, false
}

func joinLiterals(heads, tails []string) (joined []string) {
	for _, head := range heads {
		for _, tail := range tails {
			// A regex may assert an end twice, but an encoded name has it once.
			if head != "" && tail != "" && tail[0] >= symbolBegin && tail[0] == head[len(head)-1] {
				tail = tail[1:]
			}
			joined = append(joined, head+tail)
		}
	}
	return joined
}

// selectivity guesses how few names hold one of the literals; 0 means that all do.
func selectivity(literals []string) int {
	weakest := maxLiteralSize * 4
	for _, literal := range literals {
		score := 0
		for i := len(literal) - 1; i >= 0; i-- {
			switch {
			case literal[i] >= symbolBegin:
				score += min(len(literal)-1, 1)
			case literal[i] == symbolDot:
				score++
			default:
				score += 4
			}
		}
		if slices.ContainsFunc(commonEndings, func(ending string) bool { return strings.HasSuffix(literal, ending) }) {
			score -= 3 * 4
		}
		weakest = min(weakest, score)
	}
	return weakest
}

// commonEndings rule out few names, so their three letters add nothing to a score.
var commonEndings = func() (endings []string) {
	for _, tld := range []string{".com", ".net", ".org"} {
		ending := literalSymbols([]rune(tld))
		endings = append(endings, ending, ending+string(rune(symbolEnd)))
	}
	return endings
}()
