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

// A sandbox knows which files the service can access, and grants it more.
type sandbox interface {
	canRun(binary string) bool
	canRead(file string) bool
	// checkWritable says why the service could not create files in dir, assuming that any
	// missing part of dir is created for it.
	checkWritable(dir string) error
	// grantRead lets the service read a private file, and grantWrite lets it write a file
	// or directory.
	grantRead(ctx context.Context, file string) error
	grantWrite(ctx context.Context, path string) error
}

// A plan is an installation in progress. Every path is decided before any file is written,
// so that a bad setting changes nothing.
type plan struct {
	layout
	env      system.Env
	manager  manager
	before   State
	sandbox  sandbox
	program  string
	copies   []fileCopy
	writable []string // directories
	logs     []string
	notes    []string
	// renewalNotes warn of copied certificates. They are added to notes once the copies
	// are made.
	renewalNotes []string

	saved       []savedFile
	interrupted bool // the previous relay was told to stop
}

type fileCopy struct{ from, to string }

// Install installs the service, or replaces its settings, and starts it. If a
// reinstallation fails, the previous one is restored. A first installation that fails to
// start stays in place, and keeps trying. The notes tell what was done, even after an
// error.
func Install(ctx context.Context, env system.Env, request Request) (notes []string, err error) {
	p := &plan{layout: layoutOf(env), env: env, program: request.Binary}
	if p.manager, err = privilegedManager(env, "install"); err != nil {
		return nil, err
	}
	if p.before, err = p.manager.status(ctx); err != nil {
		return nil, err
	}
	if p.sandbox, err = p.manager.prepare(ctx); err != nil {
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
	if err := checkListensForSystem(ctx, env, p.before, settings); err != nil {
		return nil, err
	}

	err = p.apply(ctx, settings, asFile && request.ConfigFile == p.config())
	complete := err == nil
	if complete {
		err = p.manager.start(ctx)
	}
	switch {
	case err == nil:
	case p.before.Installed && !p.before.neverSetUp:
		err = p.rollBack(ctx, err)
	case complete:
		err = startError(env, p.before, err)
	}
	return p.notes, err
}

// apply does everything but start the new relay. keepConfig says that the config file
// holds the settings already.
func (p *plan) apply(ctx context.Context, settings []byte, keepConfig bool) error {
	if err := p.writeFiles(ctx); err != nil {
		return err
	}
	if !keepConfig {
		if err := p.replace(p.config(), append([]byte(configHeader), settings...), privateMode); err != nil {
			return err
		}
	}
	if err := p.sandbox.grantRead(ctx, p.config()); err != nil {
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
