package pattern

import (
	"math/bits"
	"regexp/syntax"
)

// A program is a regexp/syntax program over symbols. Package regexp would run
// it with memory from a pool, which allocates and locks after each collection;
// a yes or no needs only a few bit sets on the stack.
type program struct {
	insts    []inst
	start    uint16
	anchored bool // a match can start only where the name does
}

type inst struct {
	accepts  symbolSet      // for InstRune
	out, alt uint16         // what follows; alt for InstAlt
	needs    syntax.EmptyOp // for InstEmptyWidth
	op       syntax.InstOp  // one of those, or InstMatch
}

func newProgram(prog *syntax.Prog) program {
	insts := make([]inst, len(prog.Inst))
	for pc := range prog.Inst {
		from, to := &prog.Inst[pc], &insts[pc]
		to.out = uint16(from.Out)
		switch from.Op {
		case syntax.InstMatch:
			to.op = syntax.InstMatch
		case syntax.InstAlt, syntax.InstAltMatch:
			to.op, to.alt = syntax.InstAlt, uint16(from.Arg)
		case syntax.InstEmptyWidth:
			to.op, to.needs = syntax.InstEmptyWidth, syntax.EmptyOp(from.Arg)
		case syntax.InstCapture, syntax.InstNop:
			to.op = syntax.InstEmptyWidth
		case syntax.InstFail:
			to.op = syntax.InstRune
		default:
			to.op, to.accepts = syntax.InstRune, symbolsOf(from)
		}
	}
	return program{insts: insts, start: uint16(prog.Start), anchored: prog.StartCond()&syntax.EmptyBeginText != 0}
}

// alphabet returns all the symbols that p accepts somewhere.
func (p *program) alphabet() (symbols symbolSet) {
	for _, in := range p.insts {
		symbols |= in.accepts
	}
	return symbols
}

// An instSet has a bit for each instruction of a program.
type instSet [maxProgramSize / 64]uint64

// add reports whether pc is new to the set.
func (set *instSet) add(pc uint16) bool {
	word, bit := &set[pc/64], uint64(1)<<(pc%64)
	added := *word&bit == 0
	*word |= bit
	return added
}

// A step moves the threads of a program over one symbol.
type step struct {
	assertions syntax.EmptyOp // those that hold before the symbol
	symbols    symbolSet      // the symbol may be any of these
	seen, next instSet
}

// follow runs a thread up to the symbol and past it, and reports whether it matched before.
func (p *program) follow(s *step, pc uint16) bool {
	for s.seen.add(pc) {
		in := &p.insts[pc]
		switch in.op {
		case syntax.InstMatch:
			return true
		case syntax.InstAlt:
			if p.follow(s, in.alt) {
				return true
			}
		case syntax.InstEmptyWidth:
			if in.needs&^s.assertions != 0 {
				return false
			}
		default:
			if in.accepts&s.symbols != 0 {
				s.next.add(in.out)
			}
			return false
		}
		pc = in.out
	}
	return false
}

// advance follows all the threads, and reports whether one matched.
func (p *program) advance(s *step, threads *instSet) bool {
	for i, word := range threads[:(len(p.insts)+63)/64] {
		for ; word != 0; word &= word - 1 {
			if p.follow(s, uint16(i*64+bits.TrailingZeros64(word))) {
				return true
			}
		}
	}
	return false
}

// matches visits each instruction at most once for each symbol of an encoded name.
func (p *program) matches(text []symbol) bool {
	var threads instSet
	for i := 1; i < len(text); i++ {
		if i == 1 || !p.anchored {
			threads.add(p.start)
		} else if threads == (instSet{}) {
			break
		}
		s := step{assertions: assertionsBetween(text[i-1], text[i]), symbols: 1 << text[i]}
		if p.advance(&s, &threads) {
			return true
		}
		threads = s.next
	}
	return false
}

// symbolKinds are groups of symbols that behave alike in assertions such as \b and
// at the ends of labels, so that shortestName can try one member for each group.
var symbolKinds = [...]struct {
	member  symbol
	symbols symbolSet
}{
	{symbolBegin, 0},
	{0, 1<<symbolHyphen - 1},
	{symbolHyphen, 1<<symbolHyphen | 1<<symbolOther},
	{symbolDot, 1 << symbolDot},
	{symbolEnd, 0},
}

// shortestName returns a lower bound for the length of a matching name, or 0 if no name
// matches. It runs the program over all names at once, shortest first.
func (p *program) shortestName() int {
	// Both are indexed by the kind of the last symbol.
	var threads, tried [len(symbolKinds)]instSet
	threads[0].add(p.start)
	for length := 0; length <= maxNameSize-2 && threads != [len(symbolKinds)]instSet{}; length++ {
		var next [len(symbolKinds)]instSet
		for b, before := range symbolKinds {
			if threads[b] == (instSet{}) {
				continue
			}
			for a, after := range symbolKinds {
				emptyLabel := (before.member == symbolBegin || before.member == symbolDot) && (after.member == symbolDot || after.member == symbolEnd)
				if after.member == symbolBegin || emptyLabel {
					continue
				}
				s := step{assertions: assertionsBetween(before.member, after.member), symbols: after.symbols}
				if p.advance(&s, &threads[b]) {
					return max(length, 1)
				}
				if after.member != symbolEnd {
					s.next.add(p.start)
				}
				for i, word := range s.next {
					next[a][i] |= word &^ tried[a][i]
					tried[a][i] |= word
				}
			}
		}
		threads = next
	}
	return 0
}
