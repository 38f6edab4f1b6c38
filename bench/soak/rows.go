package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

// A topic is a row of the report.
type topic struct {
	title     string
	needed    []event // a run without each of these proves too little
	others    []event
	violation event
	leftOut   string // why, if it was
}

func eventsOf[T any](all []T, name func(T) event) (events []event) {
	for _, one := range all {
		events = append(events, name(one))
	}
	return events
}

func (s *soak) topics() []topic {
	moving := topic{title: "moves", needed: eventsOf(moves, func(m move) event { return m.name }), violation: unnoticed}
	if !s.isolated {
		moving = topic{title: moving.title, leftOut: "no network namespace can be had with unshare and ip"}
	}
	sharing := topic{title: "Redis", needed: eventsOf(redisFaults, func(f redisFault) event { return f.name }), others: []event{sharedAgain, tooSlowToShare}, violation: notShared}
	if s.redis == nil {
		sharing = topic{title: sharing.title, leftOut: redisProgram + " is not on the path"}
	}
	return []topic{
		{title: "replies", needed: []event{rightAnswer, truncated, secure, bogus.event()}, violation: wrongAnswer},
		{title: "clients", others: []event{connected, hungUp}, violation: misdelivered},
		{title: "failures", others: []event{byFault, byRestart, byMove, byMachine}, violation: unexplained},
		{title: "upstream faults", needed: eventsOf(faults, func(f fault) event { return f.name })},
		{title: "lists", needed: eventsOf(listChanges, func(c listChange) event { return c.name }), violation: badListChange},
		{
			title: "downloads", needed: []event{downloadedAtReload}, violation: badDownload,
			others: append([]event{downloadedWhenDue}, eventsOf(downloadFaults, func(f downloadFault) event { return f.name })...),
		},
		{title: "rules", needed: []event{blockAdded, allowAdded, ruleRemoved, rulesKept}, violation: lostRule},
		{title: "history", needed: []event{foundInHistory, historyKept}, others: []event{historyTrimmed}, violation: badHistory},
		moving,
		sharing,
		{title: "restarts", needed: []event{stoppedCleanly, killedInSave, killedInEdit, restored}, others: []event{killedInWrite}, violation: badRestart},
	}
}

// untried lists what has yet to happen once.
func (s *soak) untried() []string {
	all := slices.Concat(eventsOf(listeners, listener.event), eventsOf(s.upstreams, (*upstream).event))
	for _, m := range mix {
		if m.kind != nearby || s.isolated {
			all = append(all, m.kind.event())
		}
	}
	for _, t := range s.topics() {
		all = append(all, t.needed...)
	}
	var missing []string
	for _, e := range all {
		if s.ledger.count(e) == 0 {
			missing = append(missing, string(e))
		}
	}
	return missing
}

func (s *soak) row(t topic) report.Row {
	if t.leftOut != "" {
		return report.Row{Title: t.title, Measured: "left out: " + t.leftOut}
	}
	row, events := report.Row{Title: t.title}, slices.Concat(t.needed, t.others)
	if t.violation != "" {
		events = append(events, t.violation)
		row.Target, row.Met = "0 "+string(t.violation), s.ledger.count(t.violation) == 0
	}
	var counts []string
	for _, e := range events {
		counts = append(counts, fmt.Sprintf("%d %s", s.ledger.count(e), e))
	}
	row.Measured = strings.Join(counts, ", ")
	return row
}

func (s *soak) rows(samples []sample, fresh, rested sample) []report.Row {
	var rows []report.Row
	for _, t := range s.topics() {
		rows = append(rows, s.row(t))
	}
	untried := s.untried()
	rows = append(rows, report.Row{Title: "the steady relay", Measured: rested.outcomes()}, report.Row{
		Title: "listeners, upstreams, names and faults", Measured: strings.TrimSpace(fmt.Sprintf("%d untried %s", len(untried), strings.Join(untried, ", "))),
		Target: "0 untried", Met: len(untried) == 0,
	})
	return append(rows, growthRows(samples, s.length, fresh, rested)...)
}
