package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/packaging"
)

const (
	unitName   = name + ".service"
	unitPath   = "/etc/systemd/system/" + unitName
	dropInDir  = unitPath + ".d"
	dropInPath = dropInDir + "/10-install.conf"
	unitHeader = "# Written by \"dnsrelay service install\". Make changes with \"systemctl edit dnsrelay\".\n"
)

var packagedUnits = []string{"/usr/lib/systemd/system/" + unitName, "/lib/systemd/system/" + unitName}

type systemd struct{ env system.Env }

func (s systemd) status(ctx context.Context) (State, error) {
	state := State{Manager: "systemd", Logs: "sudo journalctl -u dnsrelay -n 20"}
	out, err := s.env.Run(ctx, "systemctl", "show", "--property=LoadState,ActiveState,SubState", unitName)
	if err != nil {
		return state, err
	}
	properties := map[string]string{}
	for line := range strings.Lines(string(out)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		properties[key] = value
	}
	load, active := properties["LoadState"], properties["ActiveState"]
	state.Installed = load != "" && load != "not-found"
	state.Running = active == "active" || active == "reloading"
	state.stopped = active == "inactive" || active == "failed"
	state.neverSetUp = state.stopped && !s.env.Exists(dropInPath)
	state.Detail = active + " (" + properties["SubState"] + ")"
	if load != "loaded" {
		state.Detail = load
	}
	return state, nil
}

func (s systemd) systemctl(ctx context.Context, args ...string) error {
	_, err := s.env.Run(ctx, "systemctl", args...)
	if exit, ok := errors.AsType[*system.ExitError](err); ok {
		exit.Stderr = strings.Join(strings.Fields(exit.Stderr), " ")
	}
	return err
}

func (s systemd) prepare(ctx context.Context) (sandbox, error) { return ensureAccount(ctx, s.env) }

// register installs the same unit as the packages do, unless a package already has, and
// puts what is specific to this installation in a drop-in.
func (s systemd) register(ctx context.Context, p *plan) error {
	var err error
	switch packaged := slices.ContainsFunc(packagedUnits, s.env.Exists); {
	case !packaged:
		err = p.replace(unitPath, []byte(unitHeader+packaging.Unit), publicMode)
	case s.wroteUnit(): // it would hide the package's
		err = p.remove(unitPath)
	}
	if err != nil {
		return err
	}
	if err := p.write(dropInPath, []byte(dropIn(p)), publicMode); err != nil {
		return err
	}
	if err := s.reloadConfig(ctx); err != nil {
		return err
	}
	return s.systemctl(ctx, "enable", unitName)
}

func (s systemd) reloadConfig(ctx context.Context) error { return s.systemctl(ctx, "daemon-reload") }

func dropIn(p *plan) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s[Service]\nExecStart=\nExecStart=%s serve --config %s\n", unitHeader, unitWord(p.program), p.config())
	fmt.Fprintf(&text, "ExecReload=\nExecReload=%s reload --service\n", unitWord(p.program))
	for _, dir := range p.writable {
		if !p.within(dir, p.stateDir, p.logDir) {
			fmt.Fprintf(&text, "ReadWritePaths=%s\n", unitWord(dir))
		}
	}
	return text.String()
}

// unitWord quotes a path that passes fitsUnit.
func unitWord(path string) string { return `"` + strings.ReplaceAll(path, "%", "%%") + `"` }

// fitsUnit is false for the paths that systemd refuses, or reads in more than one way.
func fitsUnit(path string) bool {
	return strings.ToValidUTF8(path, "") == path &&
		!strings.ContainsFunc(path, func(r rune) bool { return r < ' ' || strings.ContainsRune("\"'\\$*?[\x7f", r) })
}

func (s systemd) wroteUnit() bool {
	unit, _ := s.env.ReadFile(unitPath) // one that cannot be read is not ours
	return strings.HasPrefix(string(unit), unitHeader)
}

func (s systemd) unregister(ctx context.Context) (notes []string, err error) {
	if err := s.systemctl(ctx, "disable", unitName); err != nil {
		return nil, err
	}
	if err := s.env.Remove(dropInPath); err != nil {
		return nil, err
	}
	_ = s.env.Remove(dropInDir) // it may hold the user's own
	if s.wroteUnit() {
		if err := s.env.Remove(unitPath); err != nil {
			return nil, err
		}
	} else {
		notes = []string{"the unit was not written by this command, so it stays, disabled"}
	}
	return notes, s.reloadConfig(ctx)
}

// start needs no polling: systemctl waits for the readiness notification.
// Of a failed job it only says where to look, so the cause comes from the journal.
func (s systemd) start(ctx context.Context) error {
	since := fmt.Sprintf("--since=@%d", time.Now().Unix())
	err := s.systemctl(ctx, "start", unitName)
	if exit, ok := errors.AsType[*system.ExitError](err); !ok || !strings.HasPrefix(exit.Stderr, "Job for ") {
		return err
	}
	_, _ = s.env.Run(ctx, "journalctl", "--sync") // without it, the last line may be missing
	last, _ := s.env.Run(ctx, "journalctl", "--quiet", "--identifier="+name, since, "--lines=1", "--output=cat")
	if cause := strings.Join(strings.Fields(string(last)), " "); cause != "" {
		return errors.New(strings.TrimPrefix(cause, name+": "))
	}
	return errors.New("the relay ended before it was ready")
}

func (s systemd) stop(ctx context.Context) error { return s.systemctl(ctx, "stop", unitName) }
