// Package service runs the relay under systemd, launchd or the Windows service manager.
package service

import (
	"context"
	"errors"

	"github.com/dnsrelay/dnsrelay/internal/system"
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

// ErrNoManager means that the system has no service manager that is supported.
var ErrNoManager = errors.New("no supported service manager")

// Status asks the service manager, which needs no privilege.
func Status(_ context.Context, _ system.Env) (State, error) { return State{}, ErrNoManager }

// ConfigPath returns the service's config file, without env.Root.
func ConfigPath(_ system.Env) string { return "/etc/dnsrelay/dnsrelay.yaml" }
