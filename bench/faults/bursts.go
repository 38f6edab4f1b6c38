package main

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// stallZones has a zone for each upstream, on whose names it stalls.
var stallZones = [2]string{"first.bench.example.", "second.bench.example."}

// stallsComeTogether asks 4 or 8 names that stall at one upstream at once, and
// straight after as many that stall at the other.
func stallsComeTogether(ctx context.Context, r *rig) (result, error) {
	stallsUnder := func(zone string) dnstest.Handler {
		return dnstest.Delay(10*time.Millisecond, func(q *dnstest.Query) {
			if strings.HasSuffix(q.Name(), zone) {
				dnstest.Delay(time.Second, healthy)(q)
			} else {
				healthy(q)
			}
		})
	}
	c, err := r.start(ctx, stallsUnder(stallZones[0]), stallsUnder(stallZones[1]))
	if err != nil {
		return result{}, err
	}
	var all samples
	for round := range 12 {
		size := 4 << (round % 2)
		all = slices.Concat(all, c.misses(ctx, 120, 10*time.Millisecond), c.burst(ctx, size, stallZones[0]), c.burst(ctx, size, stallZones[1]))
	}
	return stallResult(ctx, r, all), nil
}

// stallsBlockTheServer lets one stall end before the next, because nothing helps
// while both upstreams are blocked.
func stallsBlockTheServer(ctx context.Context, r *rig) (result, error) {
	c, err := r.start(ctx, blocksUnder(stallZones[0]), blocksUnder(stallZones[1]))
	if err != nil {
		return result{}, err
	}
	var all samples
	for round := range 12 {
		all = slices.Concat(all, c.misses(ctx, 130, 10*time.Millisecond), c.burst(ctx, 4, stallZones[round%2]))
	}
	return stallResult(ctx, r, all), nil
}

// blocksUnder is a 10 ms upstream that answers nothing for 1 s, probes included,
// once it is asked a name under zone.
func blocksUnder(zone string) dnstest.Handler {
	var mu sync.Mutex
	var free time.Time
	return func(q *dnstest.Query) {
		mu.Lock()
		if strings.HasSuffix(q.Name(), zone) && time.Until(free) <= 0 {
			free = time.Now().Add(time.Second)
		}
		wait := max(time.Until(free), 0)
		mu.Unlock()
		dnstest.Delay(wait+10*time.Millisecond, healthy)(q)
	}
}
