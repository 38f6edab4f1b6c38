package sysdns

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Restored is what [Restore] did.
type Restored struct {
	Method string   // empty if there was nothing to undo
	Left   []string // sentences on what others had changed, and was left alone
}

// Restore undoes [Enable], however far that came. It needs no relay, and can be
// repeated: having nothing to undo is no error, and takes no privilege.
func Restore(ctx context.Context, env system.Env) (Restored, error) {
	method, change, err := loadRecord(env)
	if method == nil {
		return Restored{}, err
	}
	if err := env.NeedPrivilege("dnsrelay system-dns restore"); err != nil {
		return Restored{}, err
	}
	left, err := method.Undo(ctx, env, change)
	if err != nil {
		return Restored{}, fmt.Errorf("%w; the undo record is kept, so \"dnsrelay system-dns restore\" can be run again", err)
	}
	return Restored{Method: method.Name(), Left: left}, removeRecord(env)
}

// State is what [Status] found.
type State struct {
	Enabled  bool // there is an undo record
	Method   string
	Relay    netip.Addr
	Steps    []string // what was done
	Problems []string // sentences on where the resolver has been taken back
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
