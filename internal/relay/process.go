package relay

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/state"
)

// ProcessOptions say how the relay of a process is launched.
type ProcessOptions struct {
	Settings       *config.Loader
	Version        string
	Stdout, Stderr io.Writer
	// Loaded is called before each attempt to start, once there are settings for it.
	Loaded func()

	// ServiceDir is empty unless the relay is a service. It has the last good settings and
	// the control socket.
	ServiceDir string
	// Strict makes a service fail on settings that do not work, as a relay run by hand does.
	Strict bool
}

// A Process is a relay with its log and, as a service, its control socket.
type Process struct {
	*Relay
	Log *logging.Logger

	opts    ProcessOptions
	file    *configFile // nil without one
	control io.Closer   // nil unless it is a service

	// The relay's lock on reloads guards these.
	good   state.LastGood
	loaded string // the text of the config file, for the reload under way
}

// Launch starts the relay. A service that cannot start from its settings starts from
// the last that worked, since the machine may have no DNS without it.
func Launch(opts ProcessOptions) (*Process, error) {
	p := &Process{opts: opts, file: newConfigFile(opts.Settings.File())}
	cfg, text, err := opts.Settings.LoadWithText()
	if err == nil && text == "" && p.tolerant() {
		// A full disk or a power cut leaves such a file. If nothing better is known, it means the defaults.
		p.good.File = opts.Settings.File()
		if p.startFromLastGood(fmt.Errorf("%s is empty; put a comment in it if the defaults are meant", p.good.File)) == nil {
			p.listenForControl()
			return p, nil
		}
	}
	if err == nil {
		p.good = state.LastGood{File: opts.Settings.File(), Text: text, StartText: text}
		err = p.start(cfg, nil)
	}
	switch {
	case err == nil:
		p.reloading.Lock() // the admin address is open already
		p.saveLastGood()
		p.reloading.Unlock()
	case !p.tolerant():
		return nil, err
	default:
		if err := p.startFromLastGood(err); err != nil {
			return nil, err
		}
	}
	p.listenForControl()
	return p, nil
}

func (p *Process) tolerant() bool { return p.opts.ServiceDir != "" && !p.opts.Strict }

func (p *Process) start(cfg *config.Config, lastGood *api.LastGood) (err error) {
	if p.Log, err = logging.New(p.opts.Stderr, cfg.Log); err != nil {
		return err
	}
	p.opts.Loaded()
	p.file.putInForce(p.good.Text)
	paceCollector(cfg.CacheSize)
	p.Relay, err = Start(cfg, p.Log, Options{
		Load: p.load, Version: p.opts.Version, Stdout: p.opts.Stdout, file: p.file,
		skipUnusable: p.tolerant(), lastGood: lastGood, reloaded: p.reloaded,
	})
	if err != nil {
		if cfg.Log.File != "" {
			p.Log.Error("cannot start", "error", err)
		}
		p.Log.Close()
	}
	return err
}

// startFromLastGood follows a start that failed with cause, which its error wraps.
func (p *Process) startFromLastGood(cause error) error {
	good, err := state.Peek(p.opts.ServiceDir).LastGood()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return cause
	case err != nil:
		return fmt.Errorf("%w; the last settings that worked cannot be read: %w", cause, err)
	case good.File != p.opts.Settings.File():
		return cause // they are another relay's
	case good.File == p.good.File && good.Text == p.good.Text && good.StartText == p.good.Text:
		return cause // they have just failed
	}
	p.good = good
	cfg, err := p.lastGoodConfig()
	if err == nil {
		err = p.start(cfg, &api.LastGood{Saved: good.Saved, Error: cause.Error()})
	}
	if err != nil {
		return fmt.Errorf("%w; the last settings that worked fail too: %w", cause, err)
	}
	p.Log.Error("the settings do not work, so the relay runs on the last that did; correct them, and reload",
		"error", cause, "saved", good.Saved.Format(time.RFC3339))
	return nil
}

// lastGoodConfig returns the settings that were in force, which after a reload may come
// from two versions of the file.
func (p *Process) lastGoodConfig() (*config.Config, error) {
	started, err := p.opts.Settings.LoadFrom(p.good.StartText)
	if err != nil {
		return nil, err
	}
	cfg, err := p.opts.Settings.LoadFrom(p.good.Text)
	if err != nil {
		return nil, err
	}
	cfg.KeepUntilRestart(started)
	return cfg, nil
}

func (p *Process) load() (cfg *config.Config, err error) {
	cfg, p.loaded, err = p.opts.Settings.LoadWithText()
	return cfg, err
}

func (p *Process) reloaded() {
	p.good.Text = p.loaded
	p.file.putInForce(p.loaded)
	p.saveLastGood()
}

func (p *Process) saveLastGood() {
	if p.opts.ServiceDir == "" || p.good.File == "" {
		return
	}
	p.good.Saved = time.Now().UTC().Truncate(time.Second)
	if err := state.Peek(p.opts.ServiceDir).SaveLastGood(p.good); err != nil {
		p.Log.Warn("cannot save the settings, to start from if later ones do not work", "error", err)
	}
}

func (p *Process) listenForControl() {
	if p.opts.ServiceDir == "" {
		return
	}
	var err error
	if p.control, err = control.Listen(p.opts.ServiceDir, p.Reload, p.controlState); err != nil {
		p.Log.Warn("cannot open the control socket", "error", err)
	}
}

func (p *Process) controlState() control.State {
	s := control.State{Config: p.opts.Settings.File(), Status: p.Status()}
	if p.admin != nil {
		s.Admin = p.admin.Addr().String()
	}
	return s
}

// Close follows Stop. It removes the control socket, and writes the rest of the log.
func (p *Process) Close() {
	if p.control != nil {
		p.control.Close()
	}
	p.Log.Close()
}
