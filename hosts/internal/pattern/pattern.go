// Package pattern compiles globs and regular expressions for host names, and
// matches a name against thousands of them without allocating.
package pattern

import (
	"bytes"
	"errors"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// The limits of patterns.
const (
	MaxPatterns    = 10_000 // in one trie
	maxPatternSize = 1024   // of its text
	maxProgramSize = 1024   // in instructions: about one for each character, with repeats written out
	InstsPerWeight = 32     // see [Pattern.Weight]

	maxNameSize = 255 // in wire format
)

// The errors are fixed, so that callers can count bad patterns by cause.
var (
	errLong       = errors.New("a pattern is longer than 1024 characters")
	errComplex    = errors.New("a pattern is too complex; use smaller repeat counts, or split it")
	errUnicode    = errors.New("a pattern has non-ASCII text or a Unicode class; match the xn-- form of the name")
	errNoName     = errors.New("a pattern can match no host name; it may be meant for URLs")
	errMatchesAll = errors.New("a pattern matches nearly every name; write /.*/ if that is meant")
	errLookaround = errors.New("a regex has look-ahead or look-behind, which RE2 syntax lacks")
	errBackref    = errors.New("a regex has a back-reference, which RE2 syntax lacks")
	errSyntax     = errors.New("a regex is not valid in RE2 syntax")
)

// An Anchor says where in a name a glob may start.
type Anchor uint8

// The anchors, with their Adblock notation.
const (
	Anywhere Anchor = iota
	AtLabel         // ||
	AtStart         // |
)

// A Pattern is a compiled glob or regex. It is immutable, so tries share it.
type Pattern struct {
	Expr      string // the regex, which equal patterns share
	program   program
	clues     []clue
	minLength int       // of a name that matches
	required  symbolSet // a name that matches holds all of these
	forbidden symbolSet // and none of these
}

// Size is about the bytes that p takes, with its share of a Set.
func (p *Pattern) Size() int {
	size := int(unsafe.Sizeof(*p)) + len(p.Expr) + len(p.program.insts)*int(unsafe.Sizeof(inst{}))
	longest := 0
	for _, c := range p.clues {
		symbols := 0
		for _, literal := range c {
			symbols += len(literal)
		}
		size += int(unsafe.Sizeof(c)) + len(c)*int(unsafe.Sizeof("")) + symbols
		longest = max(longest, symbols)
	}
	return size + longest*int(unsafe.Sizeof(automatonState{}))
}

// Weight is how many of MaxPatterns p counts for: one, unless it is unusually
// large. Both compiling and the slowest match take time in proportion.
func (p *Pattern) Weight() int { return 1 + len(p.program.insts)/InstsPerWeight }

// mayMatch rules out most names for a pattern that has no good clue.
func (p *Pattern) mayMatch(length int, symbols symbolSet) bool {
	return length >= p.minLength && symbols&p.required == p.required && symbols&p.forbidden == 0
}

// Glob compiles an Adblock pattern, in which * is any run of characters.
func Glob(glob []byte, start Anchor, toEnd bool) (*Pattern, error) {
	if len(glob) > maxPatternSize {
		return nil, errLong
	}
	if bytes.ContainsFunc(glob, notASCII) {
		return nil, errUnicode
	}
	// A browser list has thousands of URL patterns, so refuse those without compiling.
	if slices.ContainsFunc(glob, func(c byte) bool { return labelSymbols[c] == symbolOther && c != '.' && c != '*' && c != '^' }) {
		return nil, errNoName
	}
	expr := globToRegex.Replace(strings.ToLower(string(glob)))
	expr = [...]string{Anywhere: "", AtLabel: `(^|\.)`, AtStart: "^"}[start] + expr
	if toEnd {
		expr += "$"
	}
	return compilePattern(expr, bytes.Contains(glob, []byte("*")) && len(bytes.Trim(glob, "*.")) == 0)
}

// Adblock's ^ is a separator or the end, and a host name has no separators.
var globToRegex = strings.NewReplacer("*", ".*", ".", `\.`, "^", "$")

// Regex compiles an RE2 expression, to be searched for in a name without
// its last dot, whatever the case.
func Regex(expr []byte) (*Pattern, error) {
	switch {
	case len(expr) > maxPatternSize:
		return nil, errLong
	case bytes.ContainsFunc(expr, notASCII) || unicodeEscape.Match(expr):
		// Besides being of no use, a Unicode range takes milliseconds to fold.
		return nil, errUnicode
	}
	return compilePattern(string(expr), plainCatchAll.Match(expr))
}

var (
	unicodeEscape = regexp.MustCompile(`\\([pP]|x\{)`)
	lookaround    = regexp.MustCompile(`^\(\?<?[=!]`)
	plainCatchAll = regexp.MustCompile(`^\^?(\.[*+]?|\(\.[*+]\))\$?$`)
)

func notASCII(r rune) bool { return r > unicode.MaxASCII }

// compilePattern refuses an expr that matches nearly every name, unless meansAll
// says that it is plainly written to.
func compilePattern(expr string, meansAll bool) (*Pattern, error) {
	re, err := syntax.Parse(expr, syntax.Perl|syntax.FoldCase)
	if err != nil {
		return nil, regexError(err)
	}
	if expandedSize(re) > maxProgramSize {
		return nil, errComplex
	}
	re = re.Simplify()
	prog, err := syntax.Compile(re)
	if err != nil || len(prog.Inst) > maxProgramSize {
		return nil, errComplex
	}
	p := &Pattern{Expr: expr, program: newProgram(prog)}
	p.minLength = p.program.shortestName()
	switch {
	case p.minLength == 0:
		return nil, errNoName
	case !meansAll && p.matchesUnrelatedNames():
		return nil, errMatchesAll
	}
	p.clues = cluesOf(re)
	for _, c := range p.clues {
		p.required |= c.commonSymbols()
	}
	if p.program.anchored && re.Op == syntax.OpConcat && re.Sub[len(re.Sub)-1].Op == syntax.OpEndText {
		p.forbidden = (1<<symbolBegin - 1) &^ p.program.alphabet() // anchored at both ends, it has to match every symbol
	}
	return p, nil
}

func regexError(err error) error {
	bad, ok := errors.AsType[*syntax.Error](err)
	switch {
	case !ok:
		return errSyntax
	case lookaround.MatchString(bad.Expr) && bad.Code != syntax.ErrMissingParen:
		return errLookaround
	case bad.Code == syntax.ErrInvalidEscape && len(bad.Expr) > 1 && strings.ContainsAny(bad.Expr[1:2], "0123456789k"):
		return errBackref
	case bad.Code == syntax.ErrInvalidRepeatSize, bad.Code == syntax.ErrLarge, bad.Code == syntax.ErrNestingDepth:
		return errComplex
	}
	return errSyntax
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
		size -= re.Min // the required repeats need no branch
	default:
		size++
	}
	return min(size, maxProgramSize+1)
}

// unrelatedNames share no letter, ending or shape, so a pattern that matches
// them all is almost surely a mistake, most often a stray |.
var unrelatedNames = []wire.Name{
	wire.Name("\x01t\x02co\x00"),
	wire.Name("\x03www\x07example\x03com\x00"),
	wire.Name("\x09wikipedia\x03org\x00"),
	wire.Name("\x04mx-1\x02eu\x0aunivers365\x03net\x00"),
}

func (p *Pattern) matchesUnrelatedNames() bool {
	var buf symbolBuffer
	return !slices.ContainsFunc(unrelatedNames, func(name wire.Name) bool { return !p.program.matches(buf.encode(name)) })
}
