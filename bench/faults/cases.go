package main

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// settle is the time for the last hedges and probes to arrive, so that they are counted.
const settle = time.Second

var healthy = answer(5 * time.Minute)

// A faultCase is one fault over one protocol.
type faultCase struct {
	name, title, target string
	protocol            dnstest.Protocol
	run                 func(context.Context, *rig) (result, error)
}

func allCases() []faultCase {
	var cases []faultCase
	add := func(protocols []dnstest.Protocol, c faultCase) {
		fault := c.name
		for _, c.protocol = range protocols {
			c.name = fault + "/" + string(c.protocol)
			cases = append(cases, c)
		}
	}
	common := []dnstest.Protocol{dnstest.UDP, dnstest.DoH}
	connected := slices.DeleteFunc(slices.Clone(dnstest.Protocols), func(p dnstest.Protocol) bool { return p == dnstest.UDP })

	add(common, faultCase{
		name: "dark", run: favouriteGoesDark,
		title:  "the favourite of two upstreams (0 and 20 ms) goes dark",
		target: "no client waits over 300 ms, and none fails",
	})
	add(common, faultCase{
		name: "stalls", run: someNamesStall,
		title:  "two 10 ms upstreams each stall 1 s on 3% of names",
		target: stallTarget,
	})
	add(dnstest.Protocols, faultCase{
		name: "bursts", run: stallsComeTogether,
		title:  "two 10 ms upstreams each stall 1 s on different names, which come 4 or 8 at once",
		target: stallTarget,
	})
	add(common, faultCase{
		name: "blocked", run: stallsBlockTheServer,
		title:  "two 10 ms upstreams stall 1 s in turn, and all else queues behind the stall",
		target: stallTarget,
	})
	add(connected, faultCase{
		name: "silent", run: connectionsGoSilent,
		title:  "all open connections go silent",
		target: "the next answer in under 1 s",
	})
	for _, o := range outages {
		add(common, faultCase{
			name: "down-" + o.name, run: o.run,
			title:  "the only upstream is down for 30 s",
			target: "known names answered throughout, and at once (under 100 ms) after the first time; new names work within 2 s of its return",
		})
	}
	add(dnstest.Protocols, faultCase{
		name: "far", run: farWithOneSlowName,
		title:  "a healthy upstream at 300 ms round trip, with one name that takes 2 s",
		target: "no failure, no dropped connection, no more than 1.1 upstream queries a miss",
	})
	return cases
}

// favouriteGoesDark names the fast upstream second, so that the relay has to find it.
func favouriteGoesDark(ctx context.Context, r *rig) (result, error) {
	c, err := r.start(ctx, dnstest.Delay(20*time.Millisecond, healthy), healthy)
	if err != nil {
		return result{}, err
	}
	const interval = 10 * time.Millisecond
	favourite := r.upstreams[1]
	learning := c.misses(ctx, 200, interval)
	asked := favourite.Stats().Queries
	before := c.misses(ctx, 100, interval)
	share := 100 * (favourite.Stats().Queries - asked) / len(before)

	favourite.SetSilent(true)
	after := c.misses(ctx, 800, interval) // twice the relay's time-out
	all := slices.Concat(learning, before, after)
	return result{
		measured: fmt.Sprintf("longest wait %s; %s; the favourite had %d%% of the queries", ms(after.longest()), all.failures(), share),
		met:      after.longest() <= 300*time.Millisecond && all.allAnswered() && share > 50,
	}, nil
}

func someNamesStall(ctx context.Context, r *rig) (result, error) {
	c, err := r.start(ctx, stalling("first"), stalling("second"))
	if err != nil {
		return result{}, err
	}
	return stallResult(ctx, r, c.misses(ctx, 2000, 10*time.Millisecond)), nil
}

const stallTarget = "p99 under 150 ms, at no more than 1.2 upstream queries a miss"

func stallResult(ctx context.Context, r *rig, all samples) result {
	load.Sleep(ctx, settle)
	p99, cost := all.percentile(99), float64(r.received())/float64(len(all))
	return result{
		measured: fmt.Sprintf("p99 %s; %.3f queries a miss; %s", ms(p99), cost, all.failures()),
		met:      p99 < 150*time.Millisecond && cost <= 1.2 && all.allAnswered(),
	}
}

// stalling is a 10 ms upstream that takes 1 s more over 3% of names, each time
// that they are asked. The seed picks the names.
func stalling(seed string) dnstest.Handler {
	return dnstest.Delay(10*time.Millisecond, func(q *dnstest.Query) {
		sum := sha256.Sum256([]byte(seed + strings.ToLower(q.Name())))
		if binary.BigEndian.Uint32(sum[:])%100 < 3 {
			dnstest.Delay(time.Second, healthy)(q)
		} else {
			healthy(q)
		}
	})
}

// connectionsGoSilent strikes several times, at connections that were busy a
// moment ago and at idle ones. A burst first has the relay open all that it will.
func connectionsGoSilent(ctx context.Context, r *rig) (result, error) {
	c, err := r.start(ctx, dnstest.Delay(10*time.Millisecond, healthy))
	if err != nil {
		return result{}, err
	}
	var others, next samples
	for _, idle := range []time.Duration{0, 3 * time.Second, 0} {
		others = slices.Concat(others, c.misses(ctx, 10, 20*time.Millisecond), c.misses(ctx, 20, 0))
		load.Sleep(ctx, idle)
		r.upstreams[0].SilenceConns()
		next = append(next, c.ask(ctx, c.newName()))
		load.Sleep(ctx, settle)
	}
	all := slices.Concat(next, others)
	return result{
		measured: fmt.Sprintf("next answer in %s, the worst of %d times; %s", ms(next.longest()), len(next), all.failures()),
		met:      next.longest() < time.Second && all.allAnswered(),
	}, nil
}

// farWithOneSlowName asks the slow name while nothing else is under way, when
// its connection looks most like a dead one. The cold start counts too.
func farWithOneSlowName(ctx context.Context, r *rig) (result, error) {
	const roundTrip, slowName, interval = 300 * time.Millisecond, "slow.bench.example.", 100 * time.Millisecond
	r.delay = roundTrip / 2
	c, err := r.start(ctx, dnstest.ForName(slowName, dnstest.Delay(2*time.Second-roundTrip, healthy), healthy))
	if err != nil {
		return result{}, err
	}
	before := c.misses(ctx, 40, interval)
	slow := c.ask(ctx, slowName)
	after := c.misses(ctx, 59, interval)
	load.Sleep(ctx, settle)

	all := slices.Concat(before, samples{slow}, after)
	dropped, cost := r.upstreams[0].Stats().Closed, float64(r.received())/float64(len(all))
	return result{
		measured: fmt.Sprintf("%s; %d connections dropped; %.2f queries a miss; the slow name took %s", all.failures(), dropped, cost, ms(slow.wait)),
		met:      all.allAnswered() && dropped == 0 && cost <= 1.1,
	}, nil
}
