package sysdns

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A Relay is the running relay, as far as [Enable] has to know it.
type Relay interface {
	// Addr is where it listens, at port 53.
	Addr() netip.Addr
	// Identify checks that the server there is a dnsrelay.
	Identify(ctx context.Context) error
	// ForwardsTo reports whether server is one of its upstreams.
	ForwardsTo(server netip.Addr) bool
	// Answers checks that it gets answers from its upstreams.
	Answers(ctx context.Context) error
	// Observable returns an error if Reached would have no way to see a query arrive.
	Observable(ctx context.Context) error
	// Reached checks that a look-up by the system arrives at it.
	Reached(ctx context.Context) error
}

// Enabled is what [Enable] did, or what [Preview] would.
type Enabled struct {
	Method  string
	Already bool // it was in force, and nothing was changed
	Change
}

// Preview returns what [Enable] would do, and changes nothing.
func Preview(ctx context.Context, env system.Env, relay Relay) (Enabled, error) {
	if err := checkReady(ctx, env, relay); err != nil {
		return Enabled{}, err
	}
	method, change, err := loadRecord(env)
	if err != nil {
		return Enabled{}, err
	}
	already := method != nil && inForce(ctx, env, method, change, relay)
	if !already {
		if method, change, err = planChange(ctx, env, relay); err != nil {
			return Enabled{}, err
		}
	}
	return Enabled{Method: method.Name(), Already: already, Change: change}, nil
}

// Enable makes relay the system's resolver. If it cannot verify that this works, it
// restores the previous settings.
func Enable(ctx context.Context, env system.Env, relay Relay) (Enabled, error) {
	if err := env.NeedPrivilege("dnsrelay system-dns enable"); err != nil {
		return Enabled{}, err
	}
	if err := checkReady(ctx, env, relay); err != nil {
		return Enabled{}, fmt.Errorf("nothing was changed: %w", err)
	}
	if err := relay.Observable(ctx); err != nil {
		return Enabled{}, fmt.Errorf("nothing was changed: %w", err)
	}
	method, change, err := loadRecord(env)
	if err != nil {
		return Enabled{}, err
	}
	if method != nil && inForce(ctx, env, method, change, relay) && relay.Reached(ctx) == nil {
		return Enabled{Method: method.Name(), Already: true, Change: change}, nil
	}
	// Undo any earlier change first, or its remains would be recorded as the original
	// settings.
	if err := undoAndForget(ctx, env); err != nil {
		return Enabled{}, err
	}

	if method, change, err = planChange(ctx, env, relay); err != nil {
		return Enabled{}, err
	}
	if env.Exists(RecordPath(env)) {
		return Enabled{}, errors.New(`another "dnsrelay system-dns enable" is at work`)
	}
	if err := takeOver(ctx, env, method, change, relay); err != nil {
		return Enabled{}, err
	}
	return Enabled{Method: method.Name(), Change: change}, nil
}

// checkReady finds what would make a change pointless.
func checkReady(ctx context.Context, env system.Env, relay Relay) error {
	if err := relay.Identify(ctx); err != nil {
		return err
	}
	if err := relay.Answers(ctx); err != nil {
		return err
	}
	return checkNoRival(ctx, env)
}

// takeOver makes a planned change, and undoes it if it does not work.
func takeOver(ctx context.Context, env system.Env, method Method, change Change, relay Relay) error {
	// A stage has the part to apply, and the record of all that is then changed.
	type stage struct{ part, recorded Change }
	stages := []stage{{change, change}}
	if _, ok := managersStub(env, method); ok { // it is stopped only for a relay that has proven itself
		trial, rest, err := splitAtManager(change)
		if err != nil {
			return err
		}
		stages = []stage{{trial, trial}, {rest, change}}
	}
	_, stubWasDead := deadStub(env)
	for _, s := range stages {
		err := record{Version: recordVersion, Method: method.Name(), Change: s.recorded}.save(env)
		if err != nil && !env.Exists(RecordPath(env)) {
			return fmt.Errorf("nothing was changed: %w", err)
		}
		if err == nil {
			err = applyAndVerify(ctx, env, method, s.part, relay)
		}
		if err != nil {
			if undoErr := rollBack(context.WithoutCancel(ctx), env, !stubWasDead); undoErr != nil {
				return fmt.Errorf("%w; undoing the change failed too: %w", err, undoErr)
			}
			return fmt.Errorf("the change was undone: %w", err)
		}
	}
	return nil
}

func inForce(ctx context.Context, env system.Env, method Method, change Change, relay Relay) bool {
	problems, err := method.Check(ctx, env, change)
	return err == nil && len(problems) == 0 && change.Relay == relay.Addr() && !lacksSearchHook(env, method, change)
}

func planChange(ctx context.Context, env system.Env, relay Relay) (Method, Change, error) {
	method, err := choose(ctx, env)
	if err != nil {
		return nil, Change{}, err
	}
	if stub, ok := managersStub(env, method); ok && relay.ForwardsTo(stub) {
		return nil, Change{}, fmt.Errorf("the relay forwards to %s, NetworkManager's own server, which this would stop: give the relay another upstream", stub)
	}
	change, err := method.Plan(ctx, env, relay.Addr())
	change.Relay = relay.Addr()
	return method, change, err
}

func applyAndVerify(ctx context.Context, env system.Env, method Method, change Change, relay Relay) error {
	if err := method.Apply(ctx, env, change); err != nil {
		return err
	}
	if err := relay.Reached(ctx); err != nil {
		return err
	}
	if err := relay.Answers(ctx); err != nil {
		return fmt.Errorf("the relay stopped answering, as it does when its upstream is the system's resolver: %w", err)
	}
	return nil
}
