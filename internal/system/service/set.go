package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A Change says which settings to change.
type Change struct {
	config.Edit
	// Check refuses settings with which no relay could start. It may modify them.
	Check func(*config.Config) error
	Bind  Binder
	// Reload has the relay that runs with cfg read its config file again.
	Reload func(ctx context.Context, cfg *config.Config) (api.Reload, error)
}

// Set edits the service's config file, and puts it in force unless the service is
// stopped. If that fails, the previous settings come back.
func Set(ctx context.Context, env system.Env, change Change) (notes []string, err error) {
	p := &plan{layout: layoutOf(env), env: env, bind: change.Bind}
	if p.manager, p.before, err = installed(ctx, env, "set"); err != nil {
		return nil, err
	}
	if _, err := ExistingConfig(env); err != nil {
		return nil, err
	}
	previous, err := env.ReadFile(p.config())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if good, err := lastGood(env); err == nil && good.Text != "" && len(previous) == 0 {
		return nil, fmt.Errorf("%s is missing or empty, so all other settings would be lost: restore it first, as from last-good.json in %s", p.config(), Dir(env))
	}
	if err := p.checkChange(change, previous); err != nil {
		return nil, err
	}
	if p.sandbox, err = p.manager.prepare(ctx); err != nil {
		return nil, err
	}
	settings, err := change.Apply(p.config(), previous, p.place)
	if err != nil {
		return nil, err
	}
	cfg, err := config.Parse(p.config(), settings)
	if err != nil {
		return nil, err
	}
	if err := checkListensForSystem(ctx, env, p.before, settings); err != nil {
		return nil, err
	}
	p.listened, p.listen = config.ListenAddresses(previous), cfg.Listen
	if !slices.Equal(p.listened, p.listen) {
		if err := p.checkPorts(); err != nil {
			return nil, err
		}
	}

	err = p.writeFiles(ctx)
	if err == nil {
		err = p.writeEdited(ctx, previous, settings, change.MayBePrivate())
	}
	if s, ok := p.manager.(systemd); ok && err == nil {
		err = s.allowWrites(ctx, p, cfg)
	}
	if err == nil {
		old, _ := config.Parse(p.config(), previous) // nil if the edit mends the file
		err = p.putInForce(ctx, change, old, cfg)
	}
	if err != nil {
		return nil, p.rollBack(ctx, "the previous settings are back, because the new ones failed", err)
	}
	return p.notes, nil
}

// checkChange checks the new settings with their files where they are now, as no copy has been made yet.
func (p *plan) checkChange(change Change, previous []byte) error {
	settings, err := change.Apply(p.config(), previous, func(_, path string) (string, error) { return path, nil })
	if err != nil {
		return err
	}
	cfg, err := config.Parse(p.config(), settings)
	if err != nil {
		return err
	}
	return change.Check(cfg)
}

// writeEdited keeps the file's mode and owner, unless all could read a new secret in it.
func (p *plan) writeEdited(ctx context.Context, previous, settings []byte, private bool) error {
	if bytes.Equal(previous, settings) {
		p.notef("%s says that already", p.config())
		return nil
	}
	path := p.config()
	file, err := p.env.Snapshot(path, system.MaxFileSize)
	if file.Link != "" {
		path = account{env: p.env}.resolve(path)
		file, err = p.env.Snapshot(path, system.MaxFileSize)
	}
	if err != nil {
		return err
	}
	if err := p.save(path); err != nil {
		return err
	}
	p.notef("changed %s", p.config())
	switch exposed := private && file.Mode&mayRead != 0 && p.env.OS != "windows"; {
	case exposed:
		p.notef("other users can no longer read it, as a URL in it may hold a secret")
	case file.File:
		return file.Write(p.env, path, settings)
	}
	if err := p.env.WriteFile(path, settings, privateMode); err != nil {
		return err
	}
	return p.sandbox.grantRead(ctx, path)
}

// putInForce reloads where that is enough, and restarts otherwise. A reload needs the
// API, as a relay from before the control socket has no other way to tell its result.
func (p *plan) putInForce(ctx context.Context, change Change, old, cfg *config.Config) error {
	if p.before.stopped {
		p.notef(`the service is stopped; to start it, run "dnsrelay service start"`)
		return nil
	}
	if p.before.Running && old != nil && old.Admin != (api.Address{}) && cfg.Outdates(old) < config.Process {
		switch reload, err := change.Reload(ctx, old); {
		case ctx.Err() != nil:
			p.interrupted = true // it may have taken the new settings, which a restart undoes
			return ctx.Err()
		case err == nil && !reload.OK:
			return errors.New(reload.Error)
		case err == nil && len(reload.NeedsRestart) == 0:
			p.notef("the service has reloaded its settings")
			return nil
		}
	}
	if err := p.stop(ctx); err != nil {
		return err
	}
	if err := p.start(ctx); err != nil {
		return err
	}
	p.notef("the service has restarted")
	return nil
}

// start starts the new relay once the previous one has stopped. It is on trial, since
// its last good settings would hide a failure.
func (p *plan) start(ctx context.Context) error {
	if err := p.checkPorts(); err != nil {
		return err
	}
	return p.startOnTrial(ctx)
}

// allowWrites brings the writable directories in the drop-in up to date, and leaves its
// program alone. One that is out of use must go, since its removal would stop the service.
func (s systemd) allowWrites(ctx context.Context, p *plan, cfg *config.Config) error {
	const directive = "ReadWritePaths="
	previous, err := s.env.ReadFile(dropInPath)
	if errors.Is(err, fs.ErrNotExist) {
		previous = []byte(unitHeader + "[Service]\n")
	} else if err != nil {
		return err
	}
	lineFor := func(dir string) string { return directive + unitWord(dir) + "\n" }
	logDir, _ := p.split(cfg.Log.File)
	queryLogDir, _ := p.split(cfg.QueryLog)
	inUse := []string{lineFor(cfg.StateDir), lineFor(logDir), lineFor(queryLogDir)}
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(string(previous))), func(line string) bool {
		return strings.HasPrefix(line, directive) && !slices.Contains(inUse, line)
	})
	for _, dir := range p.writable {
		if !p.within(dir, p.stateDir, p.logDir) && !slices.Contains(lines, lineFor(dir)) {
			lines = append(lines, lineFor(dir))
		}
	}
	text := strings.Join(lines, "")
	if text == string(previous) {
		return nil
	}
	if err := p.write(dropInPath, []byte(text), publicMode); err != nil {
		return err
	}
	return s.reloadConfig(ctx)
}
