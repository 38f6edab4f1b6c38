package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/lists"
)

// A checkedSource is what check says of one table or list.
type checkedSource struct {
	Source    string        `json:"source"`
	Kind      string        `json:"kind"` // the setting that named it
	Rules     int           `json:"rules"`
	Addresses int           `json:"addresses"`
	Records   int           `json:"records"`
	Blocks    int           `json:"blocks"`
	Allows    int           `json:"allows"`
	Patterns  int           `json:"patterns"`
	Skipped   int           `json:"skipped"`
	Problems  []skippedLine `json:"problems"` // the first few
	Reasons   []skipReason  `json:"reasons"`  // the most frequent first
	Syntaxes  []string      `json:"syntaxes"`
	Error     string        `json:"error,omitempty"`

	status lists.Status
}

type skippedLine struct {
	Line   int    `json:"line"`
	Text   string `json:"text"`
	Reason string `json:"reason"`
}

type skipReason struct {
	Reason  string      `json:"reason"`
	Count   int         `json:"count"`
	Example skippedLine `json:"example"`
}

func describeSource(status lists.Status) checkedSource {
	r := status.Report
	s := checkedSource{
		Source: status.Name, Kind: inspect.SettingOf(status.Kind), status: status,
		Rules: r.Rules, Addresses: r.Addresses, Records: r.Records, Blocks: r.Blocks, Allows: r.Allows, Patterns: r.Patterns, Skipped: r.Skipped,
		Problems: []skippedLine{}, Reasons: []skipReason{}, Syntaxes: append([]string{}, r.Syntaxes...),
	}
	if status.Err != nil {
		s.Error = status.Err.Error()
	}
	describe := func(p hosts.Problem) skippedLine { return skippedLine{Line: p.Line, Text: p.Text, Reason: p.Reason} }
	for _, p := range r.Problems {
		s.Problems = append(s.Problems, describe(p))
	}
	for _, reason := range r.Reasons {
		s.Reasons = append(s.Reasons, skipReason{reason.Example.Reason, reason.Count, describe(reason.Example)})
	}
	slices.SortStableFunc(s.Reasons, func(a, b skipReason) int { return cmp.Compare(b.Count, a.Count) })
	return s
}

func (s checkedSource) print(text *lines) {
	if s.status.Pending {
		text.addf("%s: %s", s.Source, cmp.Or(s.Error, "not downloaded"))
		return
	}
	text.addf("%s: %s%s, %s skipped", s.Source, count(s.Rules, "rule", "rules"), s.breakdown(), count(s.Skipped, "line", "lines"))
	text.addf("  %s; syntax: %s", s.status.Kind, cmp.Or(strings.Join(s.Syntaxes, ", "), "none"))
	for _, r := range s.Reasons {
		text.addf("  %s: %s", count(r.Count, "line", "lines"), r.Reason)
		text.addf("    %s:%d: %s", s.Source, r.Example.Line, r.Example.Text)
	}
}

func (s checkedSource) breakdown() string {
	var parts []string
	add := func(n int, one, many string) {
		if n > 0 {
			parts = append(parts, count(n, one, many))
		}
	}
	add(s.Addresses, "address", "addresses")
	add(s.Records, "other record", "other records")
	add(s.Blocks, "block", "blocks")
	add(s.Allows, "exception", "exceptions")
	add(s.Patterns, "of them a pattern", "of them patterns")
	if len(parts) == 0 {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
