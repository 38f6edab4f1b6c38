package sysdns

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Restored is what [Restore] did.
type Restored struct {
	Method string   // empty if there was nothing to undo
	Left   []string // sentences on what others had changed, and was left alone
}

// Restore undoes [Enable], however far that came. It needs no relay, and can be
// repeated: having nothing to undo is no error, and takes no privilege.
//
// It fails, and keeps the record, if what others have changed still ties the
// system to the relay. Those who remove the relay rely on that.
func Restore(ctx context.Context, env system.Env) (Restored, error) {
	done, change, err := undo(ctx, env)
	if err != nil || done.Method == "" {
		return done, err
	}
	if err := checkReleased(ctx, env, change, done.Left); err != nil {
		return Restored{}, err
	}
	return done, removeRecord(env)
}

// retract is Restore for a relay that stays, on which the system may go on depending.
func retract(ctx context.Context, env system.Env) error {
	done, _, err := undo(context.WithoutCancel(ctx), env)
	if err != nil || done.Method == "" {
		return err
	}
	return removeRecord(env)
}

// undo takes back the recorded change, if there is one, and keeps the record.
func undo(ctx context.Context, env system.Env) (Restored, Change, error) {
	method, change, err := loadRecord(env)
	if method == nil {
		return Restored{}, change, err
	}
	if err := env.NeedPrivilege("dnsrelay system-dns restore"); err != nil {
		return Restored{}, change, err
	}
	left, err := method.Undo(ctx, env, change)
	if err != nil {
		return Restored{}, change, fmt.Errorf("%w; the undo record is kept, so \"dnsrelay system-dns restore\" can be run again", err)
	}
	return Restored{Method: method.Name(), Left: left}, change, nil
}

func checkReleased(ctx context.Context, env system.Env, c Change, left []string) error {
	if len(left) == 0 || slices.Contains(c.Servers, c.Relay) { // it is as it was before
		return nil
	}
	dependents, err := Dependents(ctx, env, func(addr netip.Addr) bool { return addr == c.Relay })
	if len(dependents) == 0 {
		return err
	}
	return fmt.Errorf("the system still depends on the relay, as %s. %s Set another name server there (before, it had %v) "+
		"and run \"dnsrelay system-dns restore\" again; or, to keep it so, delete %s",
		strings.Join(dependents, " and "), strings.Join(left, " "), c.Servers, RecordPath(env))
}
