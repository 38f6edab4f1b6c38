package service

import (
	"context"
	"fmt"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	configHeader = "# Written by \"dnsrelay service install\". Each key is a flag of \"dnsrelay serve\".\n"

	publicMode  = 0o644
	programMode = 0o755
	privateMode = 0o600
	maxCopySize = 1 << 30
)

// A Request says what to install.
type Request struct {
	Binary     string // absolute, with links resolved
	ConfigFile string // the absolute path of the config file among the settings, if any
	// Export is [config.Loader.Export], of settings that have been checked.
	Export func(config.ExportOptions) (text []byte, asFile bool, err error)
}

// A sandbox is what the service may reach.
type sandbox interface {
	runs(binary string) bool
	reads(file string) bool
	// writes says why the service could not create files in dir, once it owns what is missing of it.
	writes(dir string) error
	// share lets the service read a private file, and own gives it a file or directory.
	share(ctx context.Context, file string) error
	own(ctx context.Context, path string) error
}

// A plan is an installation whose paths are settled before any is written.
type plan struct {
	layout
	env      system.Env
	manager  manager
	before   State
	box      sandbox
	program  string
	copies   []fileCopy
	writable []string // directories
	logs     []string
	notes    []string
	// renewalNotes join the notes once the copies are made.
	renewalNotes []string

	saved       []savedFile
	interrupted bool // the previous relay was told to stop
}

type fileCopy struct{ from, to string }

// Install installs the service, or replaces its settings, and starts it. If a
// replacement fails, the previous installation comes back. A first one stays,
// and keeps trying to start. The notes tell what it did, even after an error.
func Install(ctx context.Context, env system.Env, request Request) (notes []string, err error) {
	p := &plan{layout: layoutOf(env), env: env, program: request.Binary}
	if p.manager, err = control(env, "install"); err != nil {
		return nil, err
	}
	if p.before, err = p.manager.status(ctx); err != nil {
		return nil, err
	}
	if p.box, err = p.manager.prepare(ctx); err != nil {
		return nil, err
	}
	p.writable = []string{p.stateDir, p.logDir}
	settings, asFile, err := request.Export(config.ExportOptions{
		Defaults: map[string]string{"state-dir": p.stateDir, "admin": api.DefaultAddress().String(), "log-file": p.logFile},
		Place:    p.place,
	})
	if err != nil {
		return nil, err
	}
	if err := keepsSystemDNS(ctx, env, p.before, settings); err != nil {
		return nil, err
	}

	err = p.carryOut(ctx, settings, asFile && request.ConfigFile == p.config())
	complete := err == nil
	if complete {
		err = p.manager.start(ctx)
	}
	switch {
	case err == nil:
	case p.before.Installed && !p.before.untried:
		err = p.rollBack(ctx, err)
	case complete:
		err = notUp(env, p.before, err)
	}
	return p.notes, err
}

// carryOut does all but start the new relay. keepConfig says that the config file holds the settings already.
func (p *plan) carryOut(ctx context.Context, settings []byte, keepConfig bool) error {
	if err := p.writeFiles(ctx); err != nil {
		return err
	}
	if !keepConfig {
		if err := p.replace(p.config(), append([]byte(configHeader), settings...), privateMode); err != nil {
			return err
		}
	}
	if err := p.box.share(ctx, p.config()); err != nil {
		return err
	}
	p.notef("the settings are in %s", p.config())
	if err := p.placeProgram(ctx); err != nil {
		return err
	}
	if err := p.manager.register(ctx, p); err != nil {
		return err
	}
	return p.stop(ctx)
}

func (p *plan) notef(format string, args ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, args...))
}
