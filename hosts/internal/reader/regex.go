package reader

import (
	"bytes"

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
