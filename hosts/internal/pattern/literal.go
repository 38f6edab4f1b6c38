package pattern

import (
	"regexp/syntax"
	"slices"
	"strings"
)

// These bound what one pattern adds to the automaton of a Set, and the choice that it offers.
const (
	maxLiterals       = 16 // in a clue
	maxLiteralSize    = 16
	maxLiteralSymbols = 96 // of all the literals of a clue
	maxClues          = 64
)

// A clue is literals, in symbols, of which every match of a pattern holds one.
type clue []string

// cluesOf returns the clues of the simplified re, the most selective first. Long
// literals are cut into pieces, since any piece may be what sets re apart.
func cluesOf(re *syntax.Regexp) (clues []clue) {
	uncut, _ := literalsOf(re)
	for _, c := range uncut {
		size := min(maxLiteralSize, maxLiteralSymbols/len(c))
		for at, more := 0, true; more; at += size {
			piece := make(clue, len(c))
			more = false
			for i, literal := range c {
				end := min(at+size, len(literal))
				piece[i], more = literal[max(end-size, 0):end], more || end < len(literal)
			}
			if slices.Sort(piece); selectivity(piece) > 0 {
				clues = append(clues, slices.Compact(piece))
			}
		}
	}
	slices.SortStableFunc(clues, func(x, y clue) int { return selectivity(y) - selectivity(x) })
	return slices.Clone(clues[:min(len(clues), maxClues)])
}

// commonSymbols returns the symbols that all the literals hold.
func (c clue) commonSymbols() symbolSet {
	common := ^symbolSet(0)
	for _, literal := range c {
		var own symbolSet
		for _, s := range []symbol(literal) {
			own |= 1 << s
		}
		common &= own
	}
	return common
}

// literalsOf returns clues of any length. whole reports that there is one, and
// that every match is exactly one of its literals.
func literalsOf(re *syntax.Regexp) (clues []clue, whole bool) {
	switch re.Op {
	case syntax.OpEmptyMatch, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		return []clue{{""}}, true
	case syntax.OpBeginText, syntax.OpBeginLine:
		return []clue{{string(rune(symbolBegin))}}, true
	case syntax.OpEndText, syntax.OpEndLine:
		return []clue{{string(rune(symbolEnd))}}, true
	case syntax.OpLiteral:
		return []clue{{literalSymbols(re.Rune)}}, true
	case syntax.OpCharClass:
		var c clue
		set := symbolsOf(&syntax.Inst{Rune: re.Rune})
		for s := range symbolBegin {
			if set.has(s) {
				c = append(c, string(rune(s)))
			}
		}
		if len(c) > 0 && len(c) <= maxLiterals {
			return []clue{c}, true
		}
	case syntax.OpCapture:
		return literalsOf(re.Sub[0])
	case syntax.OpPlus:
		clues, _ = literalsOf(re.Sub[0])
	case syntax.OpQuest:
		if sub, whole := literalsOf(re.Sub[0]); whole && len(sub[0]) < maxLiterals {
			return []clue{append(sub[0], "")}, true
		}
	case syntax.OpAlternate:
		return literalsOfAlternate(re.Sub)
	case syntax.OpConcat:
		return literalsOfConcat(re.Sub)
	}
	return clues, false
}

// literalsOfAlternate is literalsOf for a choice, whose clues unite one of each branch.
func literalsOfAlternate(subs []*syntax.Regexp) (clues []clue, whole bool) {
	clues, whole = []clue{nil}, true
	for _, sub := range subs {
		branch, subWhole := literalsOf(sub)
		var united []clue
		for _, c := range clues {
			for _, more := range branch {
				if len(c)+len(more) <= maxLiterals && len(united) < maxClues {
					united = append(united, slices.Concat(c, more))
				}
			}
		}
		clues, whole = united, whole && subWhole
	}
	return clues, whole && len(clues) == 1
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
// parts while they are whole and few.
func literalsOfConcat(subs []*syntax.Regexp) (clues []clue, whole bool) {
	run, whole := clue{""}, true
	for _, sub := range subs {
		switch own, subWhole := literalsOf(sub); {
		case !subWhole:
			clues, run, whole = append(append(clues, run), own...), clue{""}, false
		case len(run)*len(own[0]) > maxLiterals:
			clues, run, whole = append(clues, run), own[0], false
		default:
			run = joinLiterals(run, own[0])
		}
	}
	if clues = append(clues, run); whole {
		return clues, true
	}
	return slices.DeleteFunc(clues, func(c clue) bool { return slices.Contains(c, "") }), false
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
