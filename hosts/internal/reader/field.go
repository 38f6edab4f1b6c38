package reader

import (
	"bytes"
	"unicode/utf8"
)

// A SkipReason says why a line is skipped, and is empty for a good line. The
// reasons are constants, so that a million bad lines cost no allocation.
type SkipReason string

const skipLongLine SkipReason = "the line is longer than 64 KiB"

// isSpace also takes Ctrl-Z for a space, because DOS programs end a file with it.
func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || '\t' <= c && c <= '\r' || c == 0x1a) }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isASCII(text []byte) bool {
	var all byte
	for _, c := range text {
		all |= c
	}
	return all < utf8.RuneSelf
}

func hasPrefix(text []byte, prefixes ...string) bool {
	for _, p := range prefixes {
		if len(text) >= len(p) && string(text[:len(p)]) == p {
			return true
		}
	}
	return false
}

func hasSuffix(text []byte, suffixes ...string) bool {
	for _, s := range suffixes {
		if len(text) >= len(s) && string(text[len(text)-len(s):]) == s {
			return true
		}
	}
	return false
}

func contains(text []byte, parts ...string) bool {
	for _, p := range parts {
		if bytes.Contains(text, []byte(p)) {
			return true
		}
	}
	return false
}

// equalFold reports whether text is one of the words, in any case.
func equalFold(text []byte, words ...string) bool {
	for _, w := range words {
		if len(text) == len(w) && bytes.EqualFold(text, []byte(w)) {
			return true
		}
	}
	return false
}

// cutComment returns what comes before the mark, trimmed.
func cutComment(text []byte, mark byte) []byte {
	text, _, _ = bytes.Cut(text, []byte{mark})
	return trimSpace(text)
}

func trimSpace(text []byte) []byte {
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}

// cutField splits trimmed text at its first run of spaces.
func cutField(text []byte) (field, rest []byte) {
	for i, c := range text {
		if isSpace(c) {
			return text[:i], trimSpace(text[i:])
		}
	}
	return text, nil
}

// looksLikeAddr reports whether field is meant as an IP address, valid or not.
func looksLikeAddr(field []byte) bool {
	var dots, colons, letters int
	for _, c := range field {
		switch {
		case isDigit(c):
		case c == '.':
			dots++
		case c == ':':
			colons++
		case 'a' <= c|0x20 && c|0x20 <= 'f':
			letters++
		default:
			return c == '%' && colons >= 2
		}
	}
	return colons >= 2 || dots > 0 && letters == 0
}
