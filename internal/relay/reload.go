package relay

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
)

// drainInterval is the time between looks at replaced upstreams. It is ample
// for a query that began under the old settings to have reached them.
const drainInterval = time.Second

var errStopping = errors.New("the relay is stopping")

// Reload reads the settings again, and puts all of them in force or none.
// Those that need a restart stay as they are. Calls take turns.
func (r *Relay) Reload() api.Reload {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	result := api.Reload{NeedsRestart: []string{}, Warnings: []string{}}
	err := r.reload(&result)
	if result.Time, result.OK = time.Now(), err == nil; !result.OK {
		result.Error = err.Error()
	}
	r.lastReload.Store(&result)

	if len(result.NeedsRestart) > 0 {
		r.log.Warn("changed settings stay as they were until a restart", "settings", strings.Join(result.NeedsRestart, ","))
	}
	if result.OK {
		r.log.Info("reloaded the settings")
	} else {
		r.log.Error("cannot reload, so the old settings stay", "error", err)
	}
	return result
}

// reload adds its remarks to result.
func (r *Relay) reload(result *api.Reload) error {
	if !r.Ready() {
		return errStopping
	}
	old := r.current()
	if err := checkRereadable(old.Config.File); err != nil {
		return err
	}
	cfg, err := r.opts.Load()
	if err != nil {
		return err
	}
	if err := checkInputs(cfg, old.Config); err != nil {
		return err
	}
	warnOfNextStart(cfg)
	result.NeedsRestart = append(result.NeedsRestart, cfg.KeepUntilRestart(old.Config)...)
	if !slices.Contains(result.NeedsRestart, tokenSetting) && r.tokenChanged(cfg) {
		result.NeedsRestart = append(result.NeedsRestart, tokenSetting)
	}
	certificate, warnings, err := certs.FromSettings(cfg, r.log.Logger, r.certs.Load())
	if err != nil {
		return err
	}
	cfg.Warnings = append(cfg.Warnings, warnings...)
	next, err := old.Next(r.serving, cfg, policy.OpenOptions{Log: r.log, State: r.state, Added: r.rules.State().Lists, Listeners: r.Addrs()}, r.baseOptions(old.Config))
	if err != nil {
		return err
	}
	if err := r.replace(old, next); err != nil {
		next.Close()
		return err
	}

	r.publisher.devices.Sync()
	r.useCertificate(certificate)
	r.lastGood.Store(nil)
	if r.opts.reloaded != nil {
		r.opts.reloaded()
	}
	cfg.Warn(r.log.Logger)
	next.LogLists(r.log.Logger)
	next.LogUpstreams(r.log.Logger)
	result.Warnings = append(result.Warnings, slices.Concat(cfg.Warnings, next.UnknownHosts())...)
	for _, source := range next.Lists.Status() {
		if source.Pending {
			result.Warnings = append(result.Warnings, source.Name+" is not in force until it is downloaded")
		}
	}
	return nil
}

// checkInputs refuses inputs that a start accepts but a reload cannot trust: a config
// file that has become empty, which is most likely an accident, and pipes.
func checkInputs(cfg, old *config.Config) error {
	if cfg.FileIsEmpty && !old.FileIsEmpty {
		return fmt.Errorf("%s holds no settings any more; restart the relay if the defaults are meant", cfg.File)
	}
	known := policy.Sources(old)
	for _, source := range policy.Sources(cfg) {
		if !slices.Contains(known, source) {
			if err := checkRereadable(source.Location); err != nil {
				return err
			}
		}
	}
	if cfg.DNSSEC {
		if err := checkRereadable(cfg.TrustAnchor); err != nil {
			return err
		}
	}
	return checkRereadable(cfg.CAFile)
}

// checkRereadable refuses a pipe, which would now seem empty, or never open.
func checkRereadable(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() && path != os.DevNull {
		return fmt.Errorf("%s is not a regular file, so it cannot be read again", path)
	}
	return nil
}

// replace puts next in force in one step, and retires old.
func (r *Relay) replace(old, next *policy.Generation) error {
	old.Lists.Close() // or a late change would bring the old lists back
	base := r.baseOptions(next.Config)

	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.Ready() {
		return errStopping
	}
	r.publisher.publish(func(in *policy.Inputs) {
		was := *in
		*in = next.Inputs(base)
		in.Devices, in.Rules = was.Devices, was.Rules
	})
	r.generation, r.longestTimeout = next, max(r.longestTimeout, next.Config.Timeout)
	r.follow()

	upstreams := old.Upstreams
	// A keeper with sources frees the old tries' memory by itself. One without never runs.
	freeLists := len(old.Lists.Status()) > 0 && len(next.Lists.Status()) == 0
	r.retiring.Go(func() {
		r.drain(upstreams)
		if freeLists {
			debug.FreeOSMemory()
		}
	})
	return nil
}

// drain closes upstreams once their queries have ended.
func (r *Relay) drain(upstreams *policy.Upstreams) {
	defer upstreams.Close()
	for {
		select {
		case <-r.stopped:
			return
		case <-time.After(drainInterval):
			if upstreams.Idle() {
				return
			}
		}
	}
}
