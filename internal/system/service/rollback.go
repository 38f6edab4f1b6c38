package service

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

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
func (p *plan) rollBack(ctx context.Context, cause error) error {
	ctx = context.WithoutCancel(ctx) // an interrupt may be the cause
	p.notes = nil                    // they describe changes that are about to be undone

	// Every step is tried even if an earlier one failed, to restore as much as possible.
	var failures []error
	if p.interrupted {
		failures = append(failures, p.manager.stop(ctx))
	}
	for _, file := range slices.Backward(p.saved) {
		failures = append(failures, file.putBack(p.env))
	}
	failures = append(failures, p.manager.reloadConfig(ctx))
	if p.interrupted && !p.before.stopped {
		failures = append(failures, p.manager.start(ctx))
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("%w; going back to the previous installation failed too: %w; %s", cause, err, nextSteps(p.env, p.before))
	}
	return fmt.Errorf("the previous installation is back, because the new one failed: %w; for its log, run: %s", cause, p.before.Logs)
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
