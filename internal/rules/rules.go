// Package rules holds what people change while the relay runs: rules, pauses, bedtimes,
// the names of devices, and lists.
package rules

import (
	"maps"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A State is all changes at one moment. Only [Store.Change] modifies one, and then a copy.
//
// It refers to a client by a key: a MAC, an address, "id:NAME" for a client
// ID, or "client:NAME" for an entry of the config file.
type State struct {
	Rules    []Rule
	Pauses   map[string]time.Time       // when each client's ends
	Bedtimes map[string]schedule.Window // in which all is blocked for a client
	Names    map[string]string          // of devices
	Lists    []List
}

// A List is one that was added to those of the settings.
type List struct {
	Location string `json:"location"` // a name in the catalogue, or a URL
	Allow    bool   `json:"allow,omitempty"`
}

// A Rule blocks or allows a name and all under it.
type Rule struct {
	Name   wire.Name
	Allow  bool
	Client string    // empty for everyone
	Until  time.Time // zero for good
}

// InForce reports whether r has not ended at now.
func (r Rule) InForce(now time.Time) bool { return r.Until.IsZero() || r.Until.After(now) }

// NameText returns the name as a person writes it, which is "*" for every name.
func (r Rule) NameText() string {
	if r.Name.IsRoot() {
		return "*"
	}
	return r.Name.String()
}

// Add puts rule in place of those for the same name and client. A timed rule
// leaves a lasting one, which applies again afterwards, and returns that.
func (s *State) Add(rule Rule) (lasting Rule, resumes bool) {
	s.Rules = append(slices.DeleteFunc(s.Rules, func(old Rule) bool {
		same := old.Client == rule.Client && slices.Equal(old.Name, rule.Name)
		if same && old.Until.IsZero() && !rule.Until.IsZero() {
			lasting, resumes = old, true
			return false
		}
		return same
	}), rule)
	return lasting, resumes
}

// Remove removes the rules for a name and a client, and reports whether there were any.
func (s *State) Remove(name wire.Name, client string) bool {
	before := len(s.Rules)
	s.Rules = slices.DeleteFunc(s.Rules, func(r Rule) bool { return r.Client == client && slices.Equal(r.Name, name) })
	return len(s.Rules) < before
}

// Rekey moves what is stored for one client to another key, as when the MAC of an
// address has been learnt. What is there already stays.
func (s *State) Rekey(from, to string) {
	if from == to {
		return
	}
	for i, rule := range s.Rules {
		if rule.Client == from && !slices.ContainsFunc(s.Rules, func(r Rule) bool {
			return r.Client == to && slices.Equal(r.Name, rule.Name) && r.Until.IsZero() == rule.Until.IsZero()
		}) {
			s.Rules[i].Client = to
		}
	}
	s.Rules = slices.DeleteFunc(s.Rules, func(r Rule) bool { return r.Client == from })
	rekey(s.Pauses, from, to)
	rekey(s.Bedtimes, from, to)
	rekey(s.Names, from, to)
}

func rekey[V any](m map[string]V, from, to string) {
	value, has := m[from]
	if _, taken := m[to]; has && !taken {
		m[to] = value
	}
	delete(m, from)
}

// Deciding returns the rules that apply at now: those that have not ended, less
// the lasting ones that a timed rule stands in for.
func (s State) Deciding(now time.Time) []Rule {
	type subject struct{ name, client string }
	timed := map[subject]bool{}
	for _, r := range s.Rules {
		if r.Until.After(now) {
			timed[subject{string(r.Name), r.Client}] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(s.Rules), func(r Rule) bool {
		return !r.InForce(now) || r.Until.IsZero() && timed[subject{string(r.Name), r.Client}]
	})
}

// PauseEnd returns when the last of these clients' pauses ends, or the zero time.
func (s State) PauseEnd(keys ...string) (end time.Time) {
	for _, key := range keys {
		if s.Pauses[key].After(end) {
			end = s.Pauses[key]
		}
	}
	return end
}

// copyAt returns a copy that may be modified, without what has ended at now. Its maps are not nil.
func (s State) copyAt(now time.Time) State {
	c := State{
		Rules:  slices.DeleteFunc(slices.Clone(s.Rules), func(r Rule) bool { return !r.InForce(now) }),
		Pauses: map[string]time.Time{}, Bedtimes: map[string]schedule.Window{}, Names: map[string]string{}, Lists: slices.Clone(s.Lists),
	}
	maps.Copy(c.Pauses, s.Pauses)
	maps.DeleteFunc(c.Pauses, func(_ string, end time.Time) bool { return !end.After(now) })
	maps.Copy(c.Bedtimes, s.Bedtimes)
	maps.Copy(c.Names, s.Names)
	return c
}
