package hosts

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

const (
	maxProblems    = 5
	maxExcerptSize = 80
)

// A Report says what came of one source.
type Report struct {
	Rules     int // Addresses plus Blocks. Each name on a good line counts, repeats too.
	Addresses int // rules that give an address
	Blocks    int // rules that block
	Skipped   int // bad lines

	Problems []Problem // the first few bad lines
}

// A Problem is a line that was skipped.
type Problem struct {
	Line   int    // from 1
	Text   string // the start of the line: under 100 bytes of printable UTF-8, with anything else escaped
	Reason string // why, in a few words
}

func (r *Report) skip(line int, text []byte, why fault) {
	r.Skipped++
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, Problem{Line: line, Text: excerpt(text), Reason: string(why)})
	}
}

// excerpt returns the start of text in a form that cannot steer a terminal or forge a log line.
func excerpt(text []byte) string {
	var out []byte
	for len(text) > 0 {
		if len(out) >= maxExcerptSize {
			return string(out) + "..."
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\t':
			out = append(out, ' ')
		case unicode.IsPrint(r) && r != utf8.RuneError:
			out = append(out, text[:size]...)
		case size == 1:
			out = fmt.Appendf(out, `\x%02x`, text[0])
		default:
			out = fmt.Appendf(out, `\u{%x}`, r)
		}
		text = text[size:]
	}
	return string(out)
}
