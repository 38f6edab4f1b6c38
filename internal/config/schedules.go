package config

import (
	"errors"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/wire"
)

const schedulesName = "schedules"

// A Schedule is what is blocked for a client at certain times.
type Schedule struct {
	schedule.Window
	Block      []wire.Name
	Blocklists []string

	hasFrom, hasTo bool
}

var scheduleFields = []field[Schedule]{
	{name: "from", apply: func(s *Schedule, text string) error {
		s.hasFrom = true
		return set(&s.From, text, schedule.ParseClock)
	}},
	{name: "to", apply: func(s *Schedule, text string) error {
		s.hasTo = true
		return set(&s.To, text, schedule.ParseClock)
	}},
	{name: "days", list: true, apply: func(s *Schedule, text string) error {
		days, err := schedule.ParseDays(text)
		s.Days |= days
		return err
	}},
	{name: "block", list: true, apply: func(s *Schedule, text string) error { return add(&s.Block, text, ParseRuleName) }},
	{name: "blocklist", list: true, path: true, apply: func(s *Schedule, text string) error { return addLocation(&s.Blocklists, text) }},
}

func (f file) schedules(node *yaml.Node) ([]Schedule, error) {
	return readSection(f, schedulesName, node, scheduleFields, func(s *Schedule) error {
		switch {
		case !s.hasFrom || !s.hasTo:
			return errors.New(`a schedule needs "from" and "to", such as 21:00 and 07:00`)
		case len(s.Block)+len(s.Blocklists) == 0:
			return errors.New(`a schedule needs "block" or "blocklist"; block: "*" blocks every name`)
		}
		return nil
	})
}
