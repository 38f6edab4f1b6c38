package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	outageLength = 30 * time.Second
	// recoveryWindow is how long new names are still asked after the upstream's return.
	recoveryWindow = 4 * time.Second
	recoveryLimit  = 2 * time.Second
	atOnce         = 100 * time.Millisecond

	knownNames      = 5
	knownTTL        = time.Second
	knownInterval   = 250 * time.Millisecond
	newNameInterval = 100 * time.Millisecond
)

// An outage is a way for an upstream to be down.
type outage struct {
	name  string
	begin func(*dnstest.Server)
	end   func(*dnstest.Server) error
}

var outages = []outage{
	{"closed", (*dnstest.Server).Stop, (*dnstest.Server).Restart},
	{
		"mute",
		func(s *dnstest.Server) { s.SetSilent(true) },
		func(s *dnstest.Server) error { s.SetSilent(false); return nil },
	},
}

// run lets the known names expire first, so that only stale answers can serve
// them. New names are asked throughout, which drives any back-off to its longest.
func (o outage) run(ctx context.Context, r *rig) (result, error) {
	c, err := r.start(ctx, answer(knownTTL))
	if err != nil {
		return result{}, err
	}
	names := make([]string, knownNames)
	for i := range names {
		names[i] = c.newName()
		if err := c.ask(ctx, names[i]).err; err != nil {
			return result{}, fmt.Errorf("before the outage: %w", err)
		}
	}
	load.Sleep(ctx, 2*knownTTL)

	o.begin(r.upstreams[0])
	var asking sync.WaitGroup
	var fresh samples
	asking.Go(func() { fresh = c.misses(ctx, int((outageLength+recoveryWindow)/newNameInterval), newNameInterval) })
	byName := make([]samples, len(names))
	for i, name := range names {
		asking.Go(func() { byName[i] = keepAsking(ctx, c, name) })
	}
	load.Sleep(ctx, outageLength)
	back := time.Now()
	err = o.end(r.upstreams[0])
	asking.Wait()
	if err != nil {
		return result{}, fmt.Errorf("cannot bring the upstream back: %w", err)
	}

	var first, later samples
	for _, asked := range byName {
		first, later = append(first, asked[0]), append(later, asked[1:]...)
	}
	known := slices.Concat(first, later)
	measured := fmt.Sprintf("known names: %s, first wait %s, then at most %s; ", known.failures(), ms(first.longest()), ms(later.longest()))
	// SERVFAIL is the right reply to a new name meanwhile. Silence is not.
	if bad := fresh.failed().where(func(s sample) bool { return !errors.Is(s.err, errServfail) }); len(bad) > 0 {
		return result{measured: measured + fmt.Sprintf("%d new names got no sound reply (%v)", len(bad), bad[0].err)}, nil
	}
	took, recovered := recovery(fresh, back)
	if !recovered {
		return result{measured: measured + "new names still fail after " + ms(recoveryWindow)}, nil
	}
	return result{
		measured: measured + "new names after " + ms(took),
		met:      known.allAnswered() && later.longest() < atOnce && took <= recoveryLimit,
	}, nil
}

// keepAsking asks for name again and again while the outage lasts, and at least once.
func keepAsking(ctx context.Context, c *client, name string) samples {
	var asked samples
	for end := time.Now().Add(outageLength); ; {
		asked = append(asked, c.ask(ctx, name))
		load.Sleep(ctx, knownInterval)
		if time.Now().After(end) || ctx.Err() != nil {
			return asked
		}
	}
}

// recovery returns the time from back to the answer of a query from which on
// none, in order of sending, failed or stalled. One lucky answer does not count.
func recovery(asked samples, back time.Time) (took time.Duration, recovered bool) {
	for _, s := range slices.Backward(asked) {
		if s.sent.Before(back) || s.err != nil || s.wait > recoveryLimit {
			break
		}
		took, recovered = s.sent.Add(s.wait).Sub(back), true
	}
	return took, recovered
}
