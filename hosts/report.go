package hosts

import (
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"
)

const (
	maxProblems    = 5
	maxExcerptSize = 80
)

// A Report says what came of one source.
type Report struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Rules     int // all that were taken. Each name on a good line counts, repeats too.
	Addresses int // rules that give an address
	Blocks    int // rules that block
	Allows    int // exceptions, and the rules of an allowlist
	Patterns  int // those of Rules that are globs or regexes
	Skipped   int // bad lines, and rules that DNS cannot honour

	// Syntaxes are those of the lines that were understood, in the order met:
	// "hosts", "domains", "adblock", "regex", "dnsmasq", "unbound" or "rpz".
	Syntaxes []string
	Problems []Problem // the first few skipped lines
	Reasons  []Reason  // all skipped lines by cause, in the order met
}

// A Reason sums up the lines that were skipped for one cause.
type Reason struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Count   int
	Example Problem // the first of them, which names the cause
}

// A Problem is a line that was skipped.
type Problem struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Line   int    // from 1
	Text   string // the start of the line: under 100 bytes of printable UTF-8, with anything else escaped
	Reason string // why, in a few words
}

func (r *Report) saw(s listSyntax) {
	if s != syntaxNone && !slices.Contains(r.Syntaxes, string(s)) {
		r.Syntaxes = append(r.Syntaxes, string(s))
	}
}

func (r *Report) count(rule *listRule) {
	n := len(rule.targets)
	if rule.pattern != nil {
		n = 1
		r.Patterns++
	}
	r.Rules += n
	switch {
	case rule.badfilter || rule.action == actionList:
	case rule.excepts() || rule.action == actionAllow:
		r.Allows += n
	default:
		r.Blocks += n
	}
}

func (r *Report) skip(line int, text []byte, why fault) {
	r.Skipped++
	problem := func() Problem { return Problem{Line: line, Text: excerpt(text), Reason: string(why)} }
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, problem())
	}
	for i := range r.Reasons { // few, since faults are constants
		if r.Reasons[i].Example.Reason == string(why) {
			r.Reasons[i].Count++
			return
		}
	}
	r.Reasons = append(r.Reasons, Reason{Count: 1, Example: problem()})
}

// excerpt returns the start of text in a form that cannot steer a terminal or forge a log line.
func excerpt(text []byte) string { return printable(text, maxExcerptSize) }

// printable is excerpt for about limit bytes.
func printable(text []byte, limit int) string {
	var out []byte
	for len(text) > 0 {
		if len(out) >= limit {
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
