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

// Restore undoes [Enable], even one that was interrupted. It needs no relay, and can be
// repeated: having nothing to undo is no error, and takes no privilege.
//
// It fails, and keeps the record, if settings that others have changed still point the
// system at the relay. The uninstaller and the packages rely on that, to never leave a
// machine without DNS.
func Restore(ctx context.Context, env system.Env) (Restored, error) {
	done, change, err := undo(ctx, env)
	if err != nil || done.Method == "" {
		return done, err
	}
	if err := checkReleased(ctx, env, change, done.Left); err != nil {
		return Restored{}, err
	}
	if err := awaitStub(ctx, env); err != nil { // no failure: the record has no more to give
		done.Left = append(done.Left, "warning: "+err.Error()+".")
	}
	return done, removeRecord(env)
}

// rollBack undoes a change that did not work, and keeps the record unless the system is
// seen to be as it was. expectStub says that a local server, if it had one, was running.
func rollBack(ctx context.Context, env system.Env, expectStub bool) error {
	done, change, err := undo(ctx, env)
	if err == nil {
		err = checkReleased(ctx, env, change, done.Left)
	}
	if err == nil && expectStub {
		err = awaitStub(ctx, env)
	}
	if err != nil {
		return err
	}
	return removeRecord(env)
}

// undoAndForget is [Restore] without the check that the system no longer uses the relay.
// [Enable] needs no such check, since the relay keeps running.
func undoAndForget(ctx context.Context, env system.Env) error {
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
	if len(left) == 0 || slices.Contains(c.Servers, c.Relay) { // all was undone, or the system used this address before too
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
