package relay

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
	"github.com/dnsrelay/dnsrelay/transport"
)

const (
	// newListTimeout is how long a reload waits for the lists that it adds.
	newListTimeout = time.Minute
	// drainInterval is the time between looks at replaced upstreams. It is ample
	// for a query that began under the old settings to have reached them.
	drainInterval = time.Second
)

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
	next, err := r.prepare(cfg, old)
	if err != nil {
		return err
	}
	if err := r.replace(old, next); err != nil {
		next.Close()
		return err
	}

	r.useCertificate(certificate)
	cfg.Warn(r.log.Logger)
	logSources(r.log, next.Lists.Status())
	logUpstreams(r.log, cfg)
	result.Warnings = append(result.Warnings, cfg.Warnings...)
	for _, source := range next.Lists.Status() {
		if source.Pending {
			result.Warnings = append(result.Warnings, source.Name+" is not in force until it is downloaded")
		}
	}
	return nil
}

// checkInputs refuses what would do at a start, and is most likely an accident now.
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
	return checkRereadable(cfg.CAFile)
}

// checkRereadable refuses a pipe, which would now seem empty, or never open.
func checkRereadable(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() && path != os.DevNull {
		return fmt.Errorf("%s is not a regular file, so it cannot be read again", path)
	}
	return nil
}

// prepare opens the next generation, while old goes on serving.
func (r *Relay) prepare(cfg *config.Config, old *policy.Generation) (*policy.Generation, error) {
	asBound := func(opts *transport.Options) { opts.IsSelf = listen.IsSelf(r.Addrs()) } // the settings may say port 0
	next, err := policy.Open(cfg, policy.OpenOptions{Log: r.log, State: r.state, Previous: old, Adjust: asBound})
	if err != nil {
		return nil, err
	}
	if err = checkFiles(cfg, next.Lists); err == nil {
		err = fetchNewLists(r.serving, next, old)
	}
	if err != nil {
		next.Close()
		return nil, err
	}
	return next, nil
}

// checkFiles finds the files that a keeper puts up with only because it has their old rules.
func checkFiles(cfg *config.Config, keeper *lists.Keeper) error {
	for _, source := range policy.Sources(cfg) {
		if lists.IsURL(source.Location) {
			continue
		}
		if info, err := os.Stat(source.Location); err != nil {
			return fmt.Errorf("cannot use the %s %s: %w", source.Kind, source.Name(), errors.Unwrap(err))
		} else if info.IsDir() {
			return fmt.Errorf("cannot use the %s %s: is a directory", source.Kind, source.Name())
		}
	}
	for _, source := range keeper.Status() {
		if !source.Remote && source.Err != nil {
			return fmt.Errorf("cannot use the %s %s: %w", source.Kind, source.Name, source.Err)
		}
	}
	return nil
}

// fetchNewLists downloads the lists that old lacks, since one may take the place
// of another. One that old is still waiting for holds up no reload.
func fetchNewLists(ctx context.Context, next, old *policy.Generation) error {
	before := old.Lists.Status()
	isMissing := func(s lists.Status) bool {
		return s.Pending && !slices.ContainsFunc(before, func(o lists.Status) bool { return o.Pending && o.SameSource(s) })
	}
	if !slices.ContainsFunc(next.Lists.Status(), isMissing) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, newListTimeout)
	defer cancel()
	next.FetchLists(ctx)
	for _, source := range next.Lists.Status() {
		if isMissing(source) {
			return fmt.Errorf("cannot download the %s %s: %w", source.Kind, source.Name, source.Err)
		}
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
	r.publisher.publish(func(in *policy.Inputs) { *in = next.Inputs(base) })
	r.generation, r.base, r.longestTimeout = next, base, max(r.longestTimeout, next.Config.Timeout)
	r.followLists()

	upstreams := old.Upstreams
	// A keeper with sources returns the memory of the one before it.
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
