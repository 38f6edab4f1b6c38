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

	// Timers stand still while a laptop sleeps, so a long wait looks at the clock now and then.
	longestWait = 10 * time.Minute
)

// A remote is what is remembered between the downloads of an origin.
type remote struct {
	*origin
	network Network
	doubted digest // of the last body that may have been cut
}

// keepFresh downloads o whenever it is due, until Close.
func (k *Keeper) keepFresh(o *origin, network Network) {
	r := &remote{origin: o, network: network}
	retry := firstRetry
	for {
		v, complete := k.inForce(o)
		var wait time.Duration
		// A copy from the future shows that the clock was set, and its age is unknown.
		if age := time.Since(v.loaded.Round(0)); complete && -stampGrain <= age && age < k.opts.Refresh {
			wait = min(k.opts.Refresh-age, longestWait)
		} else if k.refresh(k.ctx, r) == nil {
			retry = firstRetry
		} else {
			longest := longestPendingRetry
			if complete {
				longest = longestRetry
			}
			wait = retry - rand.N(retry/4+1) // so that many relays do not return together
			retry = min(2*retry, longest, k.opts.Refresh)
		}
		if !k.sleep(wait) || k.ctx.Err() != nil {
			return
		}
	}
}

// refresh makes one attempt. Its error is safe to show.
func (k *Keeper) refresh(ctx context.Context, r *remote) error {
	err := k.fetch(ctx, r)
	if err == nil {
		return nil
	}
	message := err.Error()
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Source != nil {
		// The local port would make every failure look new.
		message = strings.ReplaceAll(message, op.Source.String()+"->", "")
	}
	err = errors.New(redact(message, r.url))
	k.fail(r.origin, err)
	return err
}

func (k *Keeper) fetch(ctx context.Context, r *remote) error {
	v, complete := k.inForce(r.origin)
	known := v.validators
	if !complete || k.writes() && (!v.saved || !k.hasCopy(r.origin)) {
		known = validators{} // the text itself is needed
	}
	d, err := k.download(ctx, r, known)
	if err != nil {
		return err
	}
	v.loaded = time.Now()
	if d.text == nil {
		v.saved = k.touchCopy(r.origin, v.loaded)
		k.confirm(r.origin, v)
		return nil
	}

	if !complete || d.text.digest != v.digest {
		// With nothing else to go by, a last line without an end may have been cut.
		// If the next try gives the same, that is how the list is.
		if complete && d.unframed && d.text.size > 0 && d.text.last != '\n' && d.text.digest != r.doubted {
			r.doubted = d.text.digest
			return errCut
		}
		u := d.text.update(r.origin, version{loaded: v.loaded, validators: d.validators})
		if k.apply(u); u.err != nil {
			return u.err
		}
		v = u.version
	}
	if v.saved && v.validators == d.validators && k.touchCopy(r.origin, v.loaded) {
		k.confirm(r.origin, v)
		return nil
	}
	v.validators = d.validators
	v.saved = k.saveCopy(r.origin, d, v.loaded)
	k.confirm(r.origin, v)
	return nil
}
