// Package service runs the relay under systemd, launchd or the Windows service manager.
package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

// name is that of the service, and of its account on Linux.
const name = "dnsrelay"

const (
	pollInterval = 250 * time.Millisecond
	patience     = 30 * time.Second
)

// A State is what the service manager knows of the service.
type State struct {
	Manager   string `json:"manager"` // systemd, launchd or Windows
	Installed bool   `json:"installed"`
	Running   bool   `json:"running"`
	Detail    string `json:"detail"` // the state in the manager's own words
	Config    string `json:"config"`
	Logs      string `json:"logs"` // a command that shows the log
}

var (
	// ErrNoManager means that the system has no service manager that is supported.
	ErrNoManager = errors.New(`this system is not run by systemd, launchd or Windows: have its init system run "dnsrelay serve --config FILE"`)

	errNotInstalled = errors.New(`the service is not installed: run "dnsrelay service install"`)
)

// A manager is one system's way to keep a service.
type manager interface {
	status(ctx context.Context) (State, error)
	// prepare makes the account and the directories, and returns what the service may reach.
	prepare(ctx context.Context) (sandbox, error)
	// register makes the service start at boot. It may be registered already.
	register(ctx context.Context, p *plan) error
	unregister(ctx context.Context) (notes []string, err error)
	// start returns once the relay is up, and stop once it is gone. Both can be repeated.
	start(ctx context.Context) error
	stop(ctx context.Context) error
}

func managerOf(env system.Env) (manager, error) {
	switch {
	case env.OS == "darwin":
		return launchd{env}, nil
	case env.OS == "windows":
		return windowsManager{env}, nil
	case env.OS == "linux" && env.Exists("/run/systemd/system"): // as sd_booted(3) decides
		return systemd{env}, nil
	}
	return nil, ErrNoManager
}

// Permitted says why "service verb" cannot work on this machine, if so.
func Permitted(env system.Env, verb string) error {
	_, err := control(env, verb)
	return err
}

func control(env system.Env, verb string) (manager, error) {
	m, err := managerOf(env)
	if err != nil {
		return nil, err
	}
	return m, env.NeedPrivilege("dnsrelay service " + verb)
}

// installed is control for a service that must exist.
func installed(ctx context.Context, env system.Env, verb string) (manager, error) {
	m, err := control(env, verb)
	if err != nil {
		return nil, err
	}
	state, err := m.status(ctx)
	if err == nil && !state.Installed {
		err = errNotInstalled
	}
	return m, err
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
	m, err := installed(ctx, env, "start")
	if err != nil {
		return err
	}
	return bringUp(ctx, env, m)
}

func bringUp(ctx context.Context, env system.Env, m manager) error {
	err := m.start(ctx)
	if err == nil {
		return nil
	}
	state, _ := m.status(ctx) // it names the log even if it fails
	var wayOut string
	if env.Exists(sysdns.RecordPath(env)) {
		wayOut = `the system's DNS is set to it, and "dnsrelay system-dns restore" undoes that; `
	}
	return fmt.Errorf("the service is installed, but did not come up: %w; %sfor the cause, run: %s", err, wayOut, state.Logs)
}

// Stop stops the service until it is started or the system boots. The warning
// is empty unless that leaves the system without DNS.
func Stop(ctx context.Context, env system.Env) (warning string, err error) {
	m, err := installed(ctx, env, "stop")
	if err != nil {
		return "", err
	}
	return strandedWarning(env), m.stop(ctx)
}

// Uninstall gives the system its own DNS back, and only then removes the
// service. Settings, state and logs stay. The notes tell what it did.
func Uninstall(ctx context.Context, env system.Env) (notes []string, err error) {
	m, err := control(env, "uninstall")
	if err != nil {
		return nil, err
	}
	restored, err := sysdns.Restore(ctx, env)
	if err != nil {
		return nil, fmt.Errorf("the service stays, because the system's DNS could not be restored: %w", err)
	}
	if restored.Method != "" {
		notes = append([]string{"restored the system's DNS"}, restored.Left...)
	}
	state, err := m.status(ctx)
	if err != nil {
		return notes, err
	}
	if !state.Installed && !state.Running {
		return append(notes, "the service is not installed"), nil
	}
	if err := m.stop(ctx); err != nil {
		return notes, err
	}
	more, err := m.unregister(ctx)
	if err != nil {
		return notes, err
	}
	if warning := strandedWarning(env); warning != "" {
		more = append(more, warning)
	}
	at := layoutOf(env)
	return append(append(notes, more...), fmt.Sprintf("uninstalled the service; kept the program, %s, %s and %s", at.config(), at.stateDir, at.logDir)), nil
}

// await polls until done, for the managers whose commands do not wait.
func await(ctx context.Context, m manager, done func(State) bool) error {
	for deadline := time.Now().Add(patience); ; {
		state, err := m.status(ctx)
		if err != nil || done(state) {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %s, its state is %q", patience, state.Detail)
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// runAll runs commands until one fails.
func runAll(ctx context.Context, env system.Env, commands ...[]string) error {
	for _, command := range commands {
		if _, err := env.Run(ctx, command[0], command[1:]...); err != nil {
			return err
		}
	}
	return nil
}

// exitCode returns that of a program that ran and failed, or else 0.
func exitCode(err error) int {
	if exit, ok := errors.AsType[*system.ExitError](err); ok {
		return exit.Code
	}
	return 0
}
