package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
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
	Bind   Binder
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
	bind     Binder
	program  string
	copies   []fileCopy
	writable []string // directories
	logs     []string
	notes    []string
	// renewalNotes warn of copied certificates. They are added to notes once the copies
	// are made.
	renewalNotes []string

	listened, listen []listen.Address // of the previous settings, and of the new

	saved       []savedFile
	registered  bool // the manager was told of the service
	interrupted bool // the previous relay was told to stop
}

type fileCopy struct{ from, to string }

// Install installs the service, or replaces its settings, and starts it. If that fails,
// the previous installation is restored, or a first one removed. The notes tell what was done.
func Install(ctx context.Context, env system.Env, request Request) (notes []string, err error) {
	p := &plan{layout: layoutOf(env), env: env, program: request.Binary, bind: request.Bind}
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
	settings, asFile, err := request.Export(config.ExportOptions{Defaults: p.defaults(request), Place: p.place})
	if err != nil {
		return nil, err
	}
	if err := checkListensForSystem(ctx, env, p.before, settings); err != nil {
		return nil, err
	}
	cfg, err := config.Parse(p.config(), settings)
	if err != nil {
		return nil, err
	}
	previous, _ := env.ReadFile(p.config()) // there may be none
	p.listened, p.listen = config.ListenAddresses(previous), cfg.Listen
	if err := p.checkPorts(); err != nil {
		return nil, err
	}

	err = p.apply(ctx, settings, asFile && request.ConfigFile == p.config())
	if err == nil {
		err = p.start(ctx)
	}
	switch {
	case err != nil && p.before.Installed && !p.before.neverSetUp:
		return nil, p.rollBack(ctx, "the previous installation is back, because the new one failed", err)
	case err != nil:
		return nil, p.withdraw(ctx, err)
	}
	if dropped := config.Dropped(previous, settings); len(dropped) > 0 {
		p.notef(`warning: dropped from the previous settings: %s; "dnsrelay service set" changes some settings and keeps the rest`, strings.Join(dropped, ", "))
	}
	return p.notes, nil
}

// defaults returns the settings that a service gets unless they are given.
func (p *plan) defaults(request Request) map[string]string {
	defaults := map[string]string{"state-dir": p.stateDir, "admin": api.DefaultAddress().String(), "log-file": p.logFile}
	// Following changes where names go, so the file of an earlier installation keeps its meaning.
	existing, _ := p.env.ReadFile(p.config())
	if request.ConfigFile != p.config() || !p.before.Installed && !bytes.HasPrefix(existing, []byte(configHeader)) {
		defaults["follow-network"] = "true"
	}
	return defaults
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
	p.registered = true
	if err := p.manager.register(ctx, p); err != nil {
		return err
	}
	return p.stop(ctx)
}

func (p *plan) notef(format string, args ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, args...))
}

// A savedFile is what was at a path before the installation changed it.
type savedFile struct {
	path string
	system.Snapshot
}

// save lets rollBack undo the changes to path that follow.
func (p *plan) save(path string) error {
	if slices.ContainsFunc(p.saved, func(f savedFile) bool { return f.path == path }) {
		return nil
	}
	snapshot, err := p.env.Snapshot(path, maxCopySize)
	if err == nil {
		p.saved = append(p.saved, savedFile{path, snapshot})
	}
	return err
}

// stop ends the previous relay, which rollBack must then start again.
func (p *plan) stop(ctx context.Context) error {
	p.interrupted = true
	return p.manager.stop(ctx)
}

// rollBack restores the previous installation after the new one has failed with cause. It
// returns an error that gives the cause, and says whether the rollback worked.
func (p *plan) rollBack(ctx context.Context, outcome string, cause error) error {
	ctx = context.WithoutCancel(ctx) // an interrupt may be the cause

	// Every step is tried even if an earlier one failed, to restore as much as possible.
	var failures []error
	if p.interrupted {
		failures = append(failures, p.manager.stop(ctx))
	}
	failures = append(failures, p.putBackFiles(ctx)...)
	if p.interrupted && !p.before.stopped {
		failures = append(failures, p.manager.start(ctx))
	}
	if err := inOneLine(failures); err != nil {
		return fmt.Errorf("%w; going back to the previous installation failed too: %w; %s", cause, err, nextSteps(p.env, p.before))
	}
	return fmt.Errorf("%s: %w; for the log, run: %s", outcome, cause, p.before.Logs)
}

// withdraw removes a first installation that has failed with cause. Left in place, it
// would keep trying, and take the port whenever that came free.
func (p *plan) withdraw(ctx context.Context, cause error) error {
	ctx = context.WithoutCancel(ctx)
	var failures []error
	if p.interrupted {
		failures = append(failures, p.manager.stop(ctx))
	}
	if p.registered {
		_, err := p.manager.unregister(ctx)
		failures = append(failures, err)
	}
	if err := inOneLine(append(failures, p.putBackFiles(ctx)...)); err != nil {
		return fmt.Errorf(`the service did not come up: %w; undoing the installation failed too: %w; run "dnsrelay service uninstall"`, cause, err)
	}
	return fmt.Errorf("the installation is undone, because the service did not come up: %w; %s", cause, nextSteps(p.env, p.before))
}

func (p *plan) putBackFiles(ctx context.Context) (failures []error) {
	for _, file := range slices.Backward(p.saved) {
		failures = append(failures, file.putBack(p.env))
	}
	return append(failures, p.manager.reloadConfig(ctx))
}

// inOneLine is errors.Join without the line breaks, which a message would show escaped.
func inOneLine(failures []error) error {
	if err := errors.Join(failures...); err != nil {
		return errors.New(strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return nil
}

// putBack restores the file. It skips one that has not changed, since that may be the
// unwritable file on which the installation failed.
func (f savedFile) putBack(env system.Env) error {
	now, err := env.Snapshot(f.path, maxCopySize)
	if err == nil && now.SameContent(f.Snapshot) && now.Mode == f.Mode && now.UID == f.UID && now.GID == f.GID {
		return nil
	}
	return f.PutBack(env, f.path)
}
