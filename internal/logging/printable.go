package logging

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Printable returns text as one line that is safe to show in a terminal. Tabs become
// spaces, and other control characters and invalid UTF-8 are escaped as in Go source.
func Printable(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }) {
		return text
	}
	var safe strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		switch char := text[:size]; {
		case r == '\t':
			safe.WriteByte(' ')
		case r == utf8.RuneError || !strconv.IsPrint(r):
			safe.WriteString(strings.Trim(strconv.Quote(char), `"`))
		default:
			safe.WriteString(char)
		}
		text = text[size:]
	}
	return safe.String()
}
