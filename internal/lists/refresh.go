package lists

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"strings"
	"time"
)

const (
	firstRetry          = time.Second
	longestPendingRetry = time.Minute // while no copy is in force
	longestRetry        = 15 * time.Minute

	// Timers stop while a laptop sleeps, so a long wait is split to check the wall clock.
	longestWait = 10 * time.Minute
)

// A downloadState is what is remembered between the downloads of a resource.
type downloadState struct {
	*resource
	network  Network
	maybeCut digest // of the last body that may have been cut
}

// refreshLoop downloads res whenever it is due, until Close.
func (k *Keeper) refreshLoop(res *resource, network Network) {
	r := &downloadState{resource: res, network: network}
	retry := firstRetry
	for {
		v, allLoaded := k.currentVersion(res)
		var wait time.Duration
		// A copy from the future shows that the clock was set, and its age is unknown.
		if age := time.Since(v.loaded.Round(0)); allLoaded && -mtimeResolution <= age && age < k.opts.Refresh {
			wait = min(k.opts.Refresh-age, longestWait)
		} else if k.refresh(k.ctx, r) == nil {
			retry = firstRetry
		} else {
			longest := longestPendingRetry
			if allLoaded {
				longest = longestRetry
			}
			wait = retry - rand.N(retry/4+1) // so that many relays do not retry together
			retry = min(2*retry, longest, k.opts.Refresh)
		}
		if !k.sleep(wait) || k.ctx.Err() != nil {
			return
		}
	}
}

// refresh makes one attempt, and records its failure.
func (k *Keeper) refresh(ctx context.Context, r *downloadState) error {
	err := k.attempt(ctx, r)
	if err != nil {
		k.fail(r.resource, err)
	}
	return err
}

// attempt is fetch with an error that is safe to show.
func (k *Keeper) attempt(ctx context.Context, r *downloadState) error {
	err := k.fetch(ctx, r)
	if err == nil {
		return nil
	}
	message := err.Error()
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Source != nil {
		// The local port would make every failure look new.
		message = strings.ReplaceAll(message, op.Source.String()+"->", "")
	}
	return errors.New(redact(message, r.url))
}

func (k *Keeper) fetch(ctx context.Context, r *downloadState) error {
	v, allLoaded := k.currentVersion(r.resource)
	known := v.validators
	if !allLoaded || k.savesCopies() && (!v.saved || !k.hasCopy(r.resource)) {
		known = validators{} // the text itself is needed
	}
	d, err := k.download(ctx, r, known)
	if err != nil {
		return err
	}
	v.loaded = time.Now()
	if d.text == nil {
		v.saved = k.touchCopy(r.resource, v.loaded)
		k.confirm(r.resource, v)
		return nil
	}

	if !allLoaded || d.text.digest != v.digest {
		// Without a length, a broken connection looks like the end of the body. So a
		// last line without a newline is accepted only when two downloads agree.
		if allLoaded && d.unframed && d.text.size > 0 && d.text.last != '\n' && d.text.digest != r.maybeCut {
			r.maybeCut = d.text.digest
			return errCut
		}
		u := d.text.update(r.resource, version{loaded: v.loaded, validators: d.validators})
		if k.apply(u); u.err != nil {
			return u.err
		}
		v = u.version
	}
	if !v.saved || v.validators != d.validators || !k.touchCopy(r.resource, v.loaded) {
		v.validators, v.saved = d.validators, k.saveCopy(r.resource, d, v.loaded)
	}
	k.confirm(r.resource, v)
	return nil
}
