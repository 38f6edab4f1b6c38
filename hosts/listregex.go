package hosts

import "bytes"

// maxCompiled bounds the time that a source can spend on patterns that are then
// skipped or found to be repeats.
const maxCompiled = 2 * maxPatterns

const faultPiholeOption fault = "of Pi-hole's options only ;querytype= is supported"

// isBareRegex reports whether text has marks that only a regex would have.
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
func (l *listReader) readPihole(text []byte) fault {
	expr, option, hasOption := bytes.Cut(text, []byte(";"))
	if isURLRegex(expr) {
		return faultFragment
	}
	if hasOption {
		types, ok := bytes.CutPrefix(option, []byte("querytype="))
		if !ok || contains(types, ";") {
			return faultPiholeOption
		}
		types, l.rule.notTypes = bytes.CutPrefix(types, []byte("!"))
		for item := range bytes.SplitSeq(types, []byte(",")) {
			t, ok := parseType(item)
			if !ok {
				return faultType
			}
			l.rule.types = append(l.rule.types, t)
		}
	} else if i := bytes.LastIndexByte(expr, '$'); i >= 0 && i+1 < len(expr) && nameBytes[expr[i+1]] != 0 {
		return faultModifier
	}
	return l.setRegex(expr)
}

// readSlashedRegex reads what is between the slashes of /regex/. Without a mark
// of a regex it is a directory in a URL, as in /banner/.
func (l *listReader) readSlashedRegex(expr []byte) fault {
	if isURLRegex(expr) || expr[0] != '^' && !contains(expr, `\`, "$", "[", "(", "|", "{", ".*", ".+") {
		return faultFragment
	}
	return l.setRegex(expr)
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

func (l *listReader) setRegex(expr []byte) (bad fault) {
	l.compiled += 1 + len(expr)/instsPerWeight
	l.rule.pattern, bad = compileRegex(expr)
	return bad
}

func (l *listReader) setGlob(glob []byte, start anchor, toEnd bool) (bad fault) {
	l.compiled += 1 + len(glob)/instsPerWeight
	l.rule.pattern, bad = compileGlob(glob, start, toEnd)
	return bad
}

func (l *listReader) coverEverything() fault { return l.setGlob([]byte("*"), anywhere, false) }
