// Package service runs the relay under systemd, launchd or the Windows service manager.
package service

import (
	"context"
	"errors"
	"fmt"

	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

// name is that of the service, and of its account on Linux.
const name = "dnsrelay"

// A State is what the service manager knows of the service.
type State struct {
	Manager   string `json:"manager"` // systemd, launchd or Windows
	Installed bool   `json:"installed"`
	Running   bool   `json:"running"`
	Detail    string `json:"detail"` // the state in the manager's own words
	Config    string `json:"config"`
	Logs      string `json:"logs"` // a command that shows the log

	stopped    bool // it is neither running nor starting
	neverSetUp bool // a package installed it, and it has not been configured or started
}

var errNotInstalled = errors.New(`the service is not installed: run "dnsrelay service install"`)

// Permitted says why "service verb" cannot work on this machine, if so.
func Permitted(env system.Env, verb string) error {
	_, err := privilegedManager(env, verb)
	return err
}

func privilegedManager(env system.Env, verb string) (manager, error) {
	m, err := managerOf(env)
	if err != nil {
		return nil, err
	}
	return m, env.NeedPrivilege("dnsrelay service " + verb)
}

// installed is like privilegedManager, but also requires that the service is installed.
func installed(ctx context.Context, env system.Env, verb string) (manager, State, error) {
	m, err := privilegedManager(env, verb)
	if err != nil {
		return nil, State{}, err
	}
	state, err := m.status(ctx)
	if err == nil && !state.Installed {
		err = errNotInstalled
	}
	return m, state, err
}

// Status asks the service manager, which needs no privilege.
func Status(ctx context.Context, env system.Env) (State, error) {
	m, err := managerOf(env)
	if err != nil {
		return State{}, err
	}
	state, err := m.status(ctx)
	state.Config = ConfigPath(env)
	return state, err
}

// Start starts the service, and fails if it does not come up.
func Start(ctx context.Context, env system.Env) error {
	m, state, err := installed(ctx, env, "start")
	if err != nil {
		return err
	}
	if err := m.start(ctx); err != nil {
		return startError(env, state, err)
	}
	return nil
}

func startError(env system.Env, state State, err error) error {
	return fmt.Errorf("the service is installed, but did not come up: %w; %s", err, nextSteps(env, state))
}

// nextSteps says what to do about a service that is down.
func nextSteps(env system.Env, state State) string {
	var remedy string
	if env.Exists(sysdns.RecordPath(env)) {
		remedy = `the system's DNS is set to it, and "dnsrelay system-dns restore" undoes that; `
	}
	return remedy + "for the log, run: " + state.Logs
}

// Stop stops the service until it is started or the system boots. Unless forced,
// it refuses to leave the system without DNS.
func Stop(ctx context.Context, env system.Env, force bool) (warnings []string, err error) {
	m, state, err := installed(ctx, env, "stop")
	if err != nil {
		return nil, err
	}
	if warnings, err = mayStop(ctx, env, state, force); err != nil {
		return nil, err
	}
	return warnings, m.stop(ctx)
}

// Uninstall restores the system's DNS settings, and then removes the service. Unless
// forced, it stops if they cannot be restored. Settings, state and logs stay. The notes
// tell what was done.
func Uninstall(ctx context.Context, env system.Env, force bool) (notes []string, err error) {
	m, err := privilegedManager(env, "uninstall")
	if err != nil {
		return nil, err
	}
	switch restored, err := sysdns.Restore(ctx, env); {
	case err != nil && !force:
		return nil, fmt.Errorf("the service stays, unless you add --force, because the system's DNS could not be restored: %w", err)
	case err != nil:
		notes = []string{"warning: the system's DNS could not be restored: " + err.Error()}
	case restored.Method != "":
		notes = append([]string{"restored the system's DNS"}, restored.Left...)
	}
	state, err := m.status(ctx)
	if err != nil {
		return notes, err
	}
	if !state.Installed && !state.Running {
		return append(notes, "the service is not installed"), nil
	}
	warnings, err := mayStop(ctx, env, state, force)
	if err != nil {
		return notes, err
	}
	notes = append(notes, warnings...)
	if err := m.stop(ctx); err != nil {
		return notes, err
	}
	more, err := m.unregister(ctx)
	if err != nil {
		return notes, err
	}
	at := layoutOf(env)
	return append(append(notes, more...), fmt.Sprintf("uninstalled the service; kept the program, %s, %s and %s", at.config(), at.stateDir, at.logDir)), nil
}
