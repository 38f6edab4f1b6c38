package hosts

import (
	"bytes"
	"errors"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	maxPatterns    = 10_000 // in one trie
	maxPatternSize = 1024   // of its text
	maxProgramSize = 1024   // in instructions: about one for each character, with repeats written out
	instsPerWeight = 32
)

const (
	faultPatternLong    fault = "a pattern is longer than 1024 characters"
	faultPatternComplex fault = "a pattern is too complex; use smaller repeat counts, or split it"
	faultPatternUnicode fault = "a pattern has non-ASCII text or a Unicode class; match the xn-- form of the name"
	faultPatternNoName  fault = "a pattern can match no host name; it may be meant for URLs"
	faultPatternAll     fault = "a pattern matches nearly every name; write /.*/ if that is meant"
	faultRegexLook      fault = "a regex has look-ahead or look-behind, which RE2 syntax lacks"
	faultRegexBackref   fault = "a regex has a back-reference, which RE2 syntax lacks"
	faultRegexSyntax    fault = "a regex is not valid in RE2 syntax"
)

// An anchor says where in a name a glob may start.
type anchor uint8

const (
	anywhere anchor = iota
	atLabel         // ||
	atStart         // |
)

// A pattern is a compiled glob or regex. It is immutable, so tries share it.
type pattern struct {
	expr      string
	program   program
	literals  []string  // in symbols; a name that matches holds one of them. Nil if none is known.
	minLength int       // of a name that matches
	forbidden symbolSet // a name that matches holds none of these
}

// key is equal for equal patterns.
func (p *pattern) key() string { return p.expr }

// size is about the bytes that p takes, with its share of a patternSet.
func (p *pattern) size() int {
	size := int(unsafe.Sizeof(*p)) + len(p.expr) + len(p.program.insts)*int(unsafe.Sizeof(inst{}))
	for _, literal := range p.literals {
		size += len(literal) * int(unsafe.Sizeof(finderState{}))
	}
	return size
}

// weight is how many of maxPatterns p counts for: one, unless it is unusually
// large. Both compiling and the slowest match take time in proportion.
func (p *pattern) weight() int { return 1 + len(p.program.insts)/instsPerWeight }

// mayMatch rules out most names for a pattern that has no literals.
func (p *pattern) mayMatch(length int, symbols symbolSet) bool {
	return length >= p.minLength && symbols&p.forbidden == 0
}

// compileGlob compiles an Adblock pattern, in which * is any run of characters.
func compileGlob(glob []byte, start anchor, toEnd bool) (*pattern, fault) {
	if len(glob) > maxPatternSize {
		return nil, faultPatternLong
	}
	if !isASCII(glob) {
		return nil, faultPatternUnicode
	}
	// A browser list has URL patterns by the thousand: spare them the compiler.
	if slices.ContainsFunc(glob, func(c byte) bool { return nameBytes[c] == 0 && c != '.' && c != '*' && c != '^' }) {
		return nil, faultPatternNoName
	}
	expr := globToRegex.Replace(strings.ToLower(string(glob)))
	expr = [...]string{anywhere: "", atLabel: `(^|\.)`, atStart: "^"}[start] + expr
	if toEnd {
		expr += "$"
	}
	return compilePattern(expr, bytes.Contains(glob, []byte("*")) && len(bytes.Trim(glob, "*.")) == 0)
}

// Adblock's ^ is a separator or the end, and a host name has no separators.
var globToRegex = strings.NewReplacer("*", ".*", ".", `\.`, "^", "$")

// compileRegex compiles an RE2 expression, to be searched for in a name without
// its last dot, whatever the case.
func compileRegex(expr []byte) (*pattern, fault) {
	switch {
	case len(expr) > maxPatternSize:
		return nil, faultPatternLong
	case !isASCII(expr) || unicodeEscape.Match(expr):
		// Besides being of no use, a Unicode range takes milliseconds to fold.
		return nil, faultPatternUnicode
	}
	return compilePattern(string(expr), plainCatchAll.Match(expr))
}

var (
	unicodeEscape = regexp.MustCompile(`\\([pP]|x\{)`)
	plainCatchAll = regexp.MustCompile(`^\^?(\.[*+]?|\(\.[*+]\))\$?$`)
)

func compilePattern(expr string, meansAll bool) (*pattern, fault) {
	re, err := syntax.Parse(expr, syntax.Perl|syntax.FoldCase)
	if err != nil {
		return nil, regexFault(err)
	}
	if expandedSize(re) > maxProgramSize {
		return nil, faultPatternComplex
	}
	re = re.Simplify()
	prog, err := syntax.Compile(re)
	if err != nil || len(prog.Inst) > maxProgramSize {
		return nil, faultPatternComplex
	}
	p := &pattern{expr: expr, program: newProgram(prog)}
	p.minLength = p.program.shortestName()
	switch {
	case p.minLength == 0:
		return nil, faultPatternNoName
	case !meansAll && p.matchesUnrelatedNames():
		return nil, faultPatternAll
	}
	p.literals = requiredLiterals(re)
	if p.program.anchored && re.Op == syntax.OpConcat && re.Sub[len(re.Sub)-1].Op == syntax.OpEndText {
		p.forbidden = (1<<symbolBegin - 1) &^ p.program.alphabet() // it must take the whole name
	}
	return p, ""
}

func regexFault(err error) fault {
	bad, ok := errors.AsType[*syntax.Error](err)
	switch {
	case !ok:
		return faultRegexSyntax
	case hasPrefix([]byte(bad.Expr), "(?=", "(?!", "(?<=", "(?<!") && bad.Code != syntax.ErrMissingParen:
		return faultRegexLook
	case bad.Code == syntax.ErrInvalidEscape && len(bad.Expr) > 1 && (isDigit(bad.Expr[1]) || bad.Expr[1] == 'k'):
		return faultRegexBackref
	case bad.Code == syntax.ErrInvalidRepeatSize, bad.Code == syntax.ErrLarge, bad.Code == syntax.ErrNestingDepth:
		return faultPatternComplex
	}
	return faultRegexSyntax
}

// expandedSize is about the size of re's program, so that what is too large is
// refused before it is built.
func expandedSize(re *syntax.Regexp) int {
	if re.Op == syntax.OpLiteral {
		return len(re.Rune)
	}
	size := 0
	for _, sub := range re.Sub {
		size += expandedSize(sub)
	}
	switch re.Op {
	case syntax.OpConcat:
	case syntax.OpRepeat:
		size = (size + 1) * max(re.Min, re.Max, 1)
		size -= re.Min // which need no branch
	default:
		size++
	}
	return min(size, maxProgramSize+1)
}

// unrelatedNames share no letter, ending or shape, so a pattern that matches
// them all singles nothing out: a stray | is the usual cause.
var unrelatedNames = []wire.Name{
	wire.Name("\x01t\x02co\x00"),
	wire.Name("\x03www\x07example\x03com\x00"),
	wire.Name("\x09wikipedia\x03org\x00"),
	wire.Name("\x04mx-1\x02eu\x0aunivers365\x03net\x00"),
}

func (p *pattern) matchesUnrelatedNames() bool {
	var buf spelling
	return !slices.ContainsFunc(unrelatedNames, func(name wire.Name) bool { return !p.program.matches(buf.spell(name)) })
}
