package relay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

// openRules goes on without a file that cannot be used, since DNS matters more.
func (r *Relay) openRules() {
	r.rules = rules.Open(r.state)
	if err := r.rules.Err(); err != nil {
		r.log.Error("the saved rules are not in force", "error", err)
	}
}

// rulesError says why the saved rules are not in force, or is empty.
func (r *Relay) rulesError() string {
	if err := r.rules.Err(); err != nil {
		return err.Error()
	}
	return ""
}

// changeRules returns once the edit is on disk and in force.
func (r *Relay) changeRules(edit func(*rules.State) error) error {
	if _, err := r.rules.Change(edit); errors.Is(err, rules.ErrNotSaved) {
		r.log.Error("cannot save a change of the rules", "error", err)
		return admin.StorageError{Err: err}
	} else if err != nil {
		return err
	}
	// The newest state and not this edit's, as two changes may reach the publisher in either order.
	r.publisher.publish(func(in *policy.Inputs) { in.Rules = r.rules.State() })
	return nil
}

// changed logs a change that has been made, and returns the response to it.
func (r *Relay) changed(message string, warnings ...string) api.Change {
	r.log.Info("changed the rules", "change", message)
	change := api.Change{Message: message, Saved: r.rules.Saved(), Warnings: append([]string{}, warnings...)}
	if !change.Saved {
		change.Warnings = append(change.Warnings, api.NotSaved)
	}
	return change
}

// ListRules returns the rules that people have made and that have not ended, by name.
func (r *Relay) ListRules() api.Rules {
	in, now := r.publisher.inputs(), time.Now()
	list, owners := api.Rules{Rules: []api.PersonalRule{}, Saved: r.rules.Saved(), Error: r.rulesError()}, membersByKey(in)
	for _, rule := range in.Rules.Rules {
		if rule.InForce(now) {
			list.Rules = append(list.Rules, describeRule(rule, owners.get(rule.Client)))
		}
	}
	slices.SortStableFunc(list.Rules, func(a, b api.PersonalRule) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ClientName, b.ClientName))
	})
	return list
}

func describeRule(rule rules.Rule, owner policy.Member) api.PersonalRule {
	described := api.PersonalRule{Name: rule.NameText(), Action: rule.Action(), Client: owner.Key, ClientName: label(owner)}
	if !rule.Until.IsZero() {
		described.Until = &rule.Until
	}
	return described
}

// AddRule allows or blocks a name for a client or for everyone, for d or for good.
func (r *Relay) AddRule(allow bool, name, client string, d time.Duration) (_ api.Change, err error) {
	rule := rules.Rule{Allow: allow, Until: endOf(d)}
	if rule.Name, err = config.ParseRuleName(name); err != nil {
		return api.Change{}, fmt.Errorf("name: %w", err)
	}
	var afterwards string
	m, err := r.changeClient(client, false, func(s *rules.State, m policy.Member) error {
		rule.Client = m.Key
		if lasting, resumes := s.Add(rule); resumes {
			afterwards = " Then the rule to " + lasting.Action() + " it applies again."
		}
		return nil
	})
	if err != nil {
		return api.Change{}, err
	}
	message := fmt.Sprintf("%s is %sed for %s", rule.NameText(), rule.Action(), whom(m))
	if rule.Name.IsRoot() {
		message = fmt.Sprintf("Every name is %sed for %s", rule.Action(), whom(m))
	}
	if d != 0 {
		message += " until " + rule.Until.Format(time.DateTime)
	}
	warnings := inspect.Obstacles(r.resolver, r.publisher.inputs(), rule)
	if !rule.Name.IsRoot() && rule.Name.Parent().IsRoot() { // more often a site's name cut short than a top-level domain
		warnings = append(warnings, fmt.Sprintf("It covers only a name that ends in .%s, not every name with that word in it.", rule.Name))
	}
	change := r.changed(message+"."+afterwards, warnings...)
	change.Rule = new(describeRule(rule, m))
	return change, nil
}

// RemoveRule removes a client's rules for a name, or everyone's.
func (r *Relay) RemoveRule(name, client string) (_ api.Change, err error) {
	var rule rules.Rule
	if rule.Name, err = config.ParseRuleName(name); err != nil {
		return api.Change{}, fmt.Errorf("name: %w", err)
	}
	m, err := r.changeClient(client, true, func(s *rules.State, m policy.Member) error {
		if s.Remove(rule.Name, m.Key) {
			return nil
		}
		return fmt.Errorf("%s has no rule for %s%s", rule.NameText(), whom(m), r.whoHasRule(rule.NameText()))
	})
	if err != nil {
		return api.Change{}, err
	}
	return r.changed(fmt.Sprintf("The rule on %s for %s is removed.", rule.NameText(), whom(m))), nil
}

// whoHasRule helps a person who has left out the client, or given the wrong one.
func (r *Relay) whoHasRule(name string) string {
	var owners []string
	for _, rule := range r.ListRules().Rules {
		if rule.Name == name {
			owners = append(owners, cmp.Or(rule.ClientName, "everyone"))
		}
	}
	if len(owners) == 0 {
		return "; one of the settings or of a list is not removed this way"
	}
	return ", but for " + strings.Join(slices.Compact(owners), ", ")
}

// endOf returns when something that lasts for d ends, or the zero time for 0.
func endOf(d time.Duration) time.Time {
	if d == 0 {
		return time.Time{}
	}
	return time.Now().Add(d).Truncate(time.Millisecond)
}
