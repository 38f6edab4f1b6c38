package sysdns

import (
	"context"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// State is what [Status] found.
type State struct {
	Enabled  bool // there is an undo record
	Method   string
	Relay    netip.Addr
	Steps    []string // what was done
	Problems []string // sentences on where the change no longer holds
}

// Status compares the system's settings with the undo record. It sends no query.
func Status(ctx context.Context, env system.Env) (State, error) {
	method, change, err := loadRecord(env)
	if method == nil {
		return State{}, err
	}
	problems, err := method.Check(ctx, env, change)
	return State{Enabled: true, Method: method.Name(), Relay: change.Relay, Steps: change.Steps, Problems: problems}, err
}
