package relay

import (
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

// changeRules returns once the edit is on disk and in force.
func (r *Relay) changeRules(edit func(*rules.State) error) error {
	if _, err := r.rules.Change(edit); err != nil {
		return err
	}
	// The newest state and not this edit's, as two changes may reach the publisher in either order.
	r.publisher.publish(func(in *policy.Inputs) { in.Rules = r.rules.State() })
	return nil
}
