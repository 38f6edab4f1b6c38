package pattern

import (
	"math/bits"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Set finds the patterns that match a name. One pass over the name
// finds one clue of each (Aho-Corasick), and only a pattern whose
// clue is there, or which has none, is run. It is immutable.
type Set struct {
	patterns []*Pattern
	always   []uint64 // a bit for each pattern without a clue
	states   []automatonState
	endings  []literalEnd // the first is unused
}

// An automatonState stands for the longest prefix of a literal that the text so far ends in.
type automatonState struct {
	next   [symbolCount]uint32
	ending uint32 // the first of the literals that end here, or 0
}

// A literalEnd is a link in a list of the patterns whose literal ends at a state.
type literalEnd struct{ pattern, next uint32 }

// NewSet takes at most MaxPatterns, and keeps the slice.
func NewSet(patterns []*Pattern) *Set {
	clues, room := chooseClues(patterns), 1
	for _, c := range clues {
		for _, literal := range c {
			room += len(literal)
		}
	}
	s := &Set{
		patterns: patterns,
		always:   make([]uint64, (len(patterns)+63)/64),
		states:   make([]automatonState, 1, room),
		endings:  make([]literalEnd, 1),
	}
	for i, c := range clues {
		if c == nil {
			s.always[i/64] |= 1 << (i % 64)
		}
		for _, literal := range c {
			s.addLiteral(literal, i)
		}
	}
	s.link()
	return s
}

// chooseClues returns each pattern's most selective clue that few others have, or else
// its least shared. A suffix of thousands of globs would make a name there run them all.
func chooseClues(patterns []*Pattern) []clue {
	const few = 4
	users := map[string]int{}
	for _, p := range patterns {
		for _, literal := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(p.clues...)))) {
			users[literal]++
		}
	}
	sharing := func(c clue) int {
		most := few
		for _, literal := range c {
			most = max(most, users[literal])
		}
		return most
	}
	chosen := make([]clue, len(patterns))
	for i, p := range patterns {
		if len(p.clues) > 0 {
			chosen[i] = slices.MinFunc(p.clues, func(x, y clue) int { return sharing(x) - sharing(y) })
		}
	}
	return chosen
}

func (s *Set) addLiteral(literal string, index int) {
	state := &s.states[0]
	for _, c := range []symbol(literal) {
		if state.next[c] == 0 {
			state.next[c] = uint32(len(s.states))
			s.states = append(s.states, automatonState{})
		}
		state = &s.states[state.next[c]]
	}
	s.endings = append(s.endings, literalEnd{pattern: uint32(index), next: state.ending})
	state.ending = uint32(len(s.endings) - 1)
}

// link turns the tree of literals into an automaton: each state inherits the
// moves that it lacks, and the endings, of the state of its longest proper suffix.
func (s *Set) link() {
	type pair struct{ state, suffix uint32 }
	var queue []pair
	for _, child := range s.states[0].next {
		if child != 0 {
			queue = append(queue, pair{child, 0})
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		state, suffix := &s.states[queue[0].state], &s.states[queue[0].suffix]
		last := &state.ending
		for *last != 0 {
			last = &s.endings[*last].next
		}
		*last = suffix.ending
		for c, child := range state.next {
			if child == 0 {
				state.next[c] = suffix.next[c]
			} else {
				queue = append(queue, pair{child, suffix.next[c]})
			}
		}
	}
}

// Each yields the index of each pattern that matches name, in order. Nothing
// matches the root.
func (s *Set) Each(name wire.Name, yield func(index int) bool) {
	if name.IsRoot() {
		return
	}
	var buf symbolBuffer
	text := buf.encode(name)

	var room [(MaxPatterns + 63) / 64]uint64
	candidates := room[:copy(room[:], s.always)]
	symbols := s.markCandidates(text, candidates)
	for w, word := range candidates {
		for ; word != 0; word &= word - 1 {
			i := w*64 + bits.TrailingZeros64(word)
			if p := s.patterns[i]; p.mayMatch(len(text)-2, symbols) && p.program.matches(text) && !yield(i) {
				return
			}
		}
	}
}

// markCandidates sets the bit of each pattern whose clue is in text, and returns the symbols of text.
func (s *Set) markCandidates(text []symbol, candidates []uint64) (symbols symbolSet) {
	state := &s.states[0]
	for _, c := range text {
		symbols |= 1 << (c % 64)
		state = &s.states[state.next[c]]
		for e := state.ending; e != 0; e = s.endings[e].next {
			i := s.endings[e].pattern
			candidates[i/64] |= 1 << (i % 64)
		}
	}
	return symbols
}
