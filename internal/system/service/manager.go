package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	pollInterval = 250 * time.Millisecond
	awaitTimeout = 30 * time.Second
)

// A manager is a system's service manager: systemd, launchd or that of Windows.
type manager interface {
	status(ctx context.Context) (State, error)
	// prepare makes the service's account and directories.
	prepare(ctx context.Context) (sandbox, error)
	// register makes the service start at boot. It may be registered already.
	register(ctx context.Context, p *plan) error
	unregister(ctx context.Context) (notes []string, err error)
	// reloadConfig makes the manager read the service's definition again.
	reloadConfig(ctx context.Context) error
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
	return nil, errors.New(`this system is not run by systemd, launchd or Windows: have its init system run "dnsrelay serve --config FILE"`)
}

// await polls until done, for the managers whose commands do not wait.
func await(ctx context.Context, m manager, done func(State) bool) error {
	for deadline := time.Now().Add(awaitTimeout); ; {
		state, err := m.status(ctx)
		if err != nil || done(state) {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %s, its state is %q", awaitTimeout, state.Detail)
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
