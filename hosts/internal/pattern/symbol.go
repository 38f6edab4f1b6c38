package pattern

import (
	"regexp/syntax"
	"unicode"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A symbol is a character of a name as patterns see it: an index into symbolRunes, or an end.
type symbol = byte

// The last rune stands for every byte that no host name has, a dot inside a
// label among them. It is matched by . and [^.], and never by \.
var symbolRunes = []rune("abcdefghijklmnopqrstuvwxyz0123456789_-." + string(unicode.ReplacementChar))

const (
	symbolHyphen symbol = 37 + iota // all before it are word characters
	symbolDot
	symbolOther
	symbolBegin
	symbolEnd
	symbolCount
)

// labelSymbols maps the bytes of a label.
var labelSymbols = func() (table [256]symbol) {
	for c := range table {
		table[c] = symbolOther
	}
	for s, r := range symbolRunes[:symbolDot] {
		table[r], table[unicode.ToUpper(r)] = symbol(s), symbol(s)
	}
	return table
}()

// A symbolBuffer has room for any name in symbols.
type symbolBuffer [maxNameSize]symbol

// encode returns the symbols of a name other than the root, between symbolBegin and symbolEnd.
func (buf *symbolBuffer) encode(name wire.Name) []symbol {
	text := buf[:len(name)]
	for i, c := range name {
		text[i] = labelSymbols[c]
	}
	for i := 0; i < len(name); i += 1 + int(name[i]) {
		text[i] = symbolDot
	}
	text[0], text[len(text)-1] = symbolBegin, symbolEnd
	return text
}

// A symbolSet has a bit for each symbol.
type symbolSet uint64

func (set symbolSet) has(s symbol) bool { return set>>(s%64)&1 != 0 }

// symbolsOf returns the symbols that an instruction accepts.
func symbolsOf(in *syntax.Inst) (set symbolSet) {
	if len(in.Rune) == 1 && in.Rune[0] <= unicode.MaxASCII {
		switch s := labelSymbols[in.Rune[0]]; {
		case in.Rune[0] == '.':
			return 1 << symbolDot
		case s == symbolOther:
			return 0
		case syntax.Flags(in.Arg)&syntax.FoldCase != 0:
			return 1 << s
		}
	}
	for s, r := range symbolRunes {
		if in.MatchRune(r) {
			set |= 1 << s
		}
	}
	return set
}

// assertionsBetween returns the assertions, such as ^ and \b, that hold between two symbols.
func assertionsBetween(before, after symbol) syntax.EmptyOp {
	holds := syntax.EmptyNoWordBoundary
	if (before < symbolHyphen) != (after < symbolHyphen) {
		holds = syntax.EmptyWordBoundary
	}
	if before == symbolBegin {
		holds |= syntax.EmptyBeginText | syntax.EmptyBeginLine
	}
	if after == symbolEnd {
		holds |= syntax.EmptyEndText | syntax.EmptyEndLine
	}
	return holds
}
