package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin"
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
	box      sandbox
	program  string
	copies   []fileCopy
	writable []string // directories
	logs     []string
	notes    []string
	// renewalNotes join the notes once the copies are made.
	renewalNotes []string
}

type fileCopy struct{ from, to string }

// Install installs the service, or replaces its settings, and starts it. The
// notes tell what it did, even after an error.
func Install(ctx context.Context, env system.Env, request Request) (notes []string, err error) {
	m, err := control(env, "install")
	if err != nil {
		return nil, err
	}
	p := &plan{layout: layoutOf(env), env: env, program: request.Binary}
	if p.box, err = m.prepare(ctx); err != nil {
		return nil, err
	}
	err = p.install(ctx, m, request)
	return p.notes, err
}

func (p *plan) install(ctx context.Context, m manager, request Request) error {
	p.writable = []string{p.stateDir, p.logDir}
	text, asFile, err := request.Export(config.ExportOptions{
		Defaults: map[string]string{"state-dir": p.stateDir, "admin": admin.DefaultAddress().String(), "log-file": p.logFile},
		Place:    p.place,
	})
	if err != nil {
		return err
	}
	if err := keepsSystemDNS(ctx, p.env, text); err != nil {
		return err
	}
	if err := p.writeFiles(ctx); err != nil {
		return err
	}
	if !asFile || request.ConfigFile != p.config() {
		if err := p.replace(p.config(), append([]byte(configHeader), text...), privateMode); err != nil {
			return err
		}
	}
	if err := p.box.share(ctx, p.config()); err != nil {
		return err
	}
	p.notef("the settings are in %s", p.config())
	if err := p.placeProgram(ctx, m); err != nil {
		return err
	}
	if err := m.register(ctx, p); err != nil {
		return err
	}
	if err := m.stop(ctx); err != nil {
		return err
	}
	return bringUp(ctx, p.env, m)
}

func (p *plan) notef(format string, args ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, args...))
}

// place returns the path by which the service reaches what a setting names.
func (p *plan) place(key, path string) (string, error) {
	switch key {
	case "state-dir":
		if err := p.writeIn(path); err != nil {
			return "", fmt.Errorf("--state-dir: %w; or leave it out, to use %s", err, p.stateDir)
		}
		return path, nil
	case "log-file", "query-log":
		dir, base := p.split(path)
		if err := p.writeIn(dir); err != nil {
			return "", fmt.Errorf("--%s: %w; or name %s", key, err, p.logDir+p.separator+base)
		}
		p.logs = append(p.logs, path)
		return path, nil
	}
	if info, err := os.Stat(p.env.Path(path)); err != nil {
		return "", fmt.Errorf("%s: %w", key, err)
	} else if !info.Mode().IsRegular() || info.Size() > maxCopySize {
		return "", fmt.Errorf("%s: a service needs a regular file of at most 1 GiB, and %s is not one", key, path)
	}
	if p.box.reads(path) {
		return path, nil
	}
	if key == "tls-cert" || key == "tls-key" {
		return p.placeRenewed(key, path), nil
	}
	return p.planCopy(path), nil
}

func (p *plan) writeIn(dir string) error {
	if slices.Contains(p.writable, dir) {
		return nil
	}
	if !p.within(dir, p.stateDir, p.logDir) {
		if err := p.box.writes(dir); err != nil {
			return err
		}
	}
	p.writable = append(p.writable, dir)
	return nil
}

// planCopy finds a name that no other file of the settings has or may take.
func (p *plan) planCopy(from string) string {
	if i := slices.IndexFunc(p.copies, func(c fileCopy) bool { return c.from == from }); i >= 0 {
		return p.copies[i].to
	}
	dir, base := p.split(from)
	to := from
	if dir != p.configDir {
		to = p.configDir + p.separator + base
		for n := 2; p.taken(to, from); n++ {
			to = fmt.Sprintf("%s%s%d-%s", p.configDir, p.separator, n, base)
		}
	}
	p.copies = append(p.copies, fileCopy{from, to})
	return to
}

func (p *plan) taken(to, from string) bool {
	if to == p.config() || slices.ContainsFunc(p.copies, func(c fileCopy) bool { return strings.EqualFold(c.to, to) }) {
		return true
	}
	content, _ := os.ReadFile(p.env.Path(from)) // a failure shows when it is copied
	return p.env.Exists(to) && !p.holds(to, content)
}

func (p *plan) holds(path string, content []byte) bool {
	present, err := os.ReadFile(p.env.Path(path))
	return err == nil && bytes.Equal(present, content)
}

func (p *plan) writeFiles(ctx context.Context) error {
	for _, dir := range p.writable {
		if p.env.Exists(dir) {
			continue
		}
		if err := p.env.MakeDirs(dir, 0o700); err != nil {
			return err
		}
		if err := p.box.own(ctx, dir); err != nil {
			return err
		}
	}
	for _, log := range p.logs { // an earlier run by root may have left one
		if info, err := os.Lstat(p.env.Path(log)); err == nil && info.Mode().IsRegular() {
			if err := p.box.own(ctx, log); err != nil {
				return err
			}
		}
	}
	for _, c := range p.copies {
		if err := p.copy(c, privateMode); err != nil {
			return err
		}
		if err := p.box.share(ctx, c.to); err != nil {
			return err
		}
		if c.from != c.to {
			p.notef("the service cannot read %s, so it uses a copy: from now on, edit %s", c.from, c.to)
		}
	}
	p.notes = append(p.notes, p.renewalNotes...)
	return nil
}

func (p *plan) copy(c fileCopy, mode fs.FileMode) error {
	content, err := os.ReadFile(p.env.Path(c.from))
	if err != nil {
		return err
	}
	return p.env.WriteFile(c.to, content, mode)
}

func (p *plan) placeProgram(ctx context.Context, m manager) error {
	if p.box.runs(p.program) {
		return nil
	}
	if p.env.OS == "windows" { // which does not replace a running program
		if err := m.stop(ctx); err != nil {
			return err
		}
	}
	if err := p.copy(fileCopy{p.program, p.binary}, programMode); err != nil {
		return err
	}
	p.program = p.binary
	p.notef("copied the program to %s", p.binary)
	return nil
}

// replace writes a file, and keeps what it held under a name that is still free.
func (p *plan) replace(path string, content []byte, mode fs.FileMode) error {
	old, err := p.env.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err == nil && !bytes.Equal(old, content) {
		backup := path + ".bak"
		for n := 2; p.env.Exists(backup) && !p.holds(backup, old); n++ {
			backup = fmt.Sprintf("%s.bak%d", path, n)
		}
		if err := p.env.WriteFile(backup, old, privateMode); err != nil {
			return err
		}
		p.notef("kept the previous %s as %s", path, backup)
	}
	return p.env.WriteFile(path, content, mode)
}
