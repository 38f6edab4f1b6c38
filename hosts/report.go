package hosts

import (
	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const maxProblems = 5

// A Report says what came of one source.
type Report struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Rules     int // all that were taken. Each name on a good line counts, repeats too.
	Addresses int // rules that give an address
	Records   int // rules that give another record, such as an alias
	Blocks    int // rules that block
	Allows    int // exceptions, and the rules of an allowlist
	Patterns  int // those of Rules that are globs or regexes
	Skipped   int // bad lines, and rules that DNS cannot honour

	// Syntaxes are those of the lines that were understood, in the order met:
	// "hosts", "domains", "adblock", "regex", "dnsmasq", "unbound" or "rpz".
	Syntaxes []string
	Problems []Problem // the first few skipped lines
	Reasons  []Reason  // all skipped lines by cause, in the order met
	// Warnings are sentences about rules that were taken but may not do what was meant,
	// and about a source that was mostly skipped.
	Warnings []string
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

func (r *Report) count(added *rule.Rule) {
	n := added.Count()
	r.Rules += n
	if added.Pattern != nil {
		r.Patterns++
	}
	switch {
	case added.Badfilter || added.Action == rule.Route:
	case added.Action == rule.Answer && len(added.Addrs) == 0:
		r.Records += n
	case added.Action == rule.Answer:
		r.Addresses += n
	case added.IsException() || added.Action == rule.Allow:
		r.Allows += n
	default:
		r.Blocks += n
	}
}

func (r *Report) skip(line *reader.Line) {
	r.Skipped++
	why := string(line.Skip)
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, Problem{Line: line.Number, Text: line.Excerpt(), Reason: why})
	}
	r.Reasons = tally(r.Reasons, line, why)
}

// tally counts the line under its cause.
func tally(causes []Reason, line *reader.Line, why string) []Reason {
	for i := range causes { // few, since they are constants
		if causes[i].Example.Reason == why {
			causes[i].Count++
			return causes
		}
	}
	return append(causes, Reason{Count: 1, Example: Problem{Line: line.Number, Text: line.Excerpt(), Reason: why}})
}
