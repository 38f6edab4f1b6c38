package reader

import (
	"bytes"
	"errors"
	resyntax "regexp/syntax"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
)

const skipPiholeOption SkipReason = "of Pi-hole's options only ;querytype= is supported"

func (p *parser) isPihole() bool { return p.alone && isBareRegex(p.field) }

// isBareRegex reports whether text has syntax that only a regex would have.
func isBareRegex(text []byte) bool {
	if text[0] == '/' || hasSuffix(text, "^") {
		return false
	}
	return hasPrefix(text, "^") || hasSuffix(text, "$") ||
		hasPrefix(text, ".*", ".+") && (hasSuffix(text, ".*", ".+") || endsLikeDomain(text)) ||
		text[0] == '(' && contains(text, "|") ||
		contains(text, `\.`, `\d`, `\w`, "]+", "]*", "]{", ";querytype=")
}

// readPihole reads regex[;querytype=[!]A,AAAA].
func (p *parser) readPihole() SkipReason {
	expr, option, hasOption := bytes.Cut(p.field, []byte(";"))
	if isURLRegex(expr) {
		return skipFragment
	}
	if hasOption {
		types, ok := bytes.CutPrefix(option, []byte("querytype="))
		if !ok || contains(types, ";") {
			return skipPiholeOption
		}
		types, p.rule.NotTypes = bytes.CutPrefix(types, []byte("!"))
		for item := range bytes.SplitSeq(types, []byte(",")) {
			t, ok := rrtype.ParseCommon(item)
			if !ok {
				return skipType
			}
			p.rule.Types = append(p.rule.Types, t)
		}
	} else if i := bytes.LastIndexByte(expr, '$'); i >= 0 && i+1 < len(expr) && nameBytes[expr[i+1]] != 0 {
		return skipModifier
	}
	return p.setRegex(expr)
}

// readSlashedRegex reads what is between the slashes of /regex/. Without any
// regex syntax it is a directory in a URL, as in /banner/.
func (p *parser) readSlashedRegex(expr []byte) SkipReason {
	if isURLRegex(expr) || expr[0] != '^' && !contains(expr, `\`, "$", "[", "(", "|", "{", ".*", ".+") {
		return skipFragment
	}
	return p.setRegex(expr)
}

// isURLRegex reports whether expr looks for something that no name has.
func isURLRegex(expr []byte) bool {
	inClass := false
	for i, c := range expr {
		switch c {
		case '[', ']':
			inClass = c == '['
		case '/', '&', '"', '\'', '%', '@':
			if !inClass {
				return true
			}
		case '=':
			if !inClass && !hasSuffix(expr[:i], "(?", "(?<") {
				return true
			}
		}
	}
	return false
}

var errAddressRegex = errors.New(string(skipAddresses))

// isAddressRegex reports whether expr is written for IPv4 addresses, which AdGuard also matches
// rules against. It has only digits and dots, and either runs to the end, where no name has
// a number, or spells out an address or a network. "^[0-9]+\." is about names.
func isAddressRegex(expr []byte) bool {
	const longest = 512
	if len(expr) > longest || !contains(expr, ".") || contains(expr, ".*", ".+", ".{", "[^") {
		return false
	}
	for i, c := range expr {
		if isLetter(c) && (c != 'd' && c != 'b' || !hasSuffix(expr[:i], `\`)) || c == '_' {
			return false
		}
	}
	re, err := resyntax.Parse(string(expr), resyntax.Perl)
	if err != nil {
		return false
	}
	if re.Op == resyntax.OpConcat && re.Sub[len(re.Sub)-1].Op == resyntax.OpEndText && !hasSuffix(expr, ".$", ".?$") {
		return true
	}
	dots := fewestDots(re)
	return dots == 3 || dots == 2 && expr[0] == '^' && isDigit(expr[1])
}

// fewestDots returns how many dots any match of re has.
func fewestDots(re *resyntax.Regexp) (dots int) {
	switch re.Op {
	case resyntax.OpLiteral:
		return strings.Count(string(re.Rune), ".")
	case resyntax.OpRepeat:
		return re.Min * fewestDots(re.Sub[0])
	case resyntax.OpAlternate:
		dots = fewestDots(re.Sub[0])
		for _, sub := range re.Sub[1:] {
			dots = min(dots, fewestDots(sub))
		}
	case resyntax.OpConcat, resyntax.OpCapture, resyntax.OpPlus:
		for _, sub := range re.Sub {
			dots += fewestDots(sub)
		}
	default:
	}
	return dots
}
