package service

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	// trialFile is in the service's directory while new settings are being tried.
	trialFile = "trial"
	// trialTimeout keeps the file from counting for ever if the command that tries them is killed.
	trialTimeout = 5 * time.Minute
)

// Dir returns the directory of the service's own files, without env.Root. It does not
// depend on the settings, which may be broken.
func Dir(env system.Env) string {
	return cmp.Or(env.Getenv(config.ServiceVariable), layoutOf(env).stateDir)
}

// Dir returns the service's directory, or "" if this process is not run as a service.
// A unit from before the variable is recognised by its StateDirectory.
func (s *Supervisor) Dir(env system.Env) string {
	unitDir := env.Getenv("STATE_DIRECTORY")
	switch {
	case env.Getenv(config.ServiceVariable) != "", s.windows, env.Getenv("XPC_SERVICE_NAME") == label:
		return Dir(env)
	case env.Getenv("NOTIFY_SOCKET") != "" && filepath.Base(unitDir) == name:
		return unitDir
	}
	return ""
}

// lastGood returns the settings that last worked. The service writes them, so no path in
// them is to be acted on with an administrator's rights.
func lastGood(env system.Env) (state.LastGood, error) {
	return state.Peek(env.Path(Dir(env))).LastGood()
}

// OnTrial reports whether a command is trying new settings on the service whose directory
// is dir. The relay must then fail rather than make do, so that the command rolls back.
func OnTrial(dir string) bool {
	info, err := os.Stat(filepath.Join(dir, trialFile))
	return dir != "" && err == nil && time.Since(info.ModTime()).Abs() < trialTimeout
}

// startOnTrial starts the service, and fails unless its present settings work in full.
func (p *plan) startOnTrial(ctx context.Context) error {
	marker := p.stateDir + p.separator + trialFile
	if err := p.env.WriteFile(marker, nil, publicMode); err != nil {
		return err
	}
	err := p.manager.start(ctx)
	return errors.Join(err, p.env.Remove(marker))
}
