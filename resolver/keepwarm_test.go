package resolver_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A warmFixture's answers last a minute. Its table has a name by which to keep it from falling quiet.
type warmFixture struct {
	*fixture
	opts resolver.Options
	last resolver.Outcome
}

func testWarm(t *testing.T, test func(*testing.T, *warmFixture)) {
	synctest.Test(t, func(t *testing.T) {
		f, up := new(warmFixture), &upstream{reply: answering("@ 60 A 192.0.2.1")}
		f.opts = resolver.Options{
			KeepWarm: 1000, Upstream: up, Hosts: table(t, "192.0.2.9 local.test"), Observe: func(e resolver.Event) { f.last = e.Outcome },
			Cache: cache.New(cache.Options{MaxBytes: 8 << 20, Stale: time.Hour}),
		}
		f.fixture = newFixture(t, f.opts)
		f.upstream = up
		test(t, f)
	})
}

// pass lets d go by, in which a client asks only for a local name.
func (f *warmFixture) pass(d time.Duration) {
	for ; d > 0; d -= 10 * time.Second {
		f.ask("local.test", dns.TypeA)
		time.Sleep(min(d, 10*time.Second))
	}
	synctest.Wait()
}

func (f *warmFixture) wantOutcome(name string, want resolver.Outcome) {
	f.t.Helper()
	if f.ask(name, dns.TypeA); f.last != want {
		f.t.Errorf("%s is %v, want %v", name, f.last, want)
	}
}

func TestANameIsKeptWarmLongerTheMoreOftenItIsAsked(t *testing.T) {
	for asks, refreshes := range map[int]int{1: 2, 2: 6, 4: 8, 20: 12} {
		testWarm(t, func(_ *testing.T, f *warmFixture) {
			f.wantOutcome("a.test", resolver.Relayed)
			for range asks - 1 {
				f.pass(61 * time.Second)
				f.wantOutcome("a.test", resolver.Cached)
			}
			before := f.upstream.asked()
			f.pass(time.Hour)
			f.wantAsked(before + refreshes)
		})
	}
}

func TestWarmingOutlastsAnUpstreamThatCountsDown(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		var ends time.Time
		f.upstream.reply = func(q *dns.Msg) *dns.Msg {
			if !time.Now().Before(ends) {
				ends = time.Now().Add(time.Minute)
			}
			return answering(fmt.Sprintf("@ %d A 192.0.2.1", time.Until(ends)/time.Second))(q)
		}
		f.ask("a.test", dns.TypeA)
		f.pass(150 * time.Second)
		f.wantOutcome("a.test", resolver.Cached)
		f.wantAsked(5)
	})
}

func TestAQuietRelayFallsSilent(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		for range 10 {
			f.ask("a.test", dns.TypeA)
			f.pass(61 * time.Second)
		}
		time.Sleep(5 * time.Minute)
		before := f.upstream.asked()
		time.Sleep(time.Hour)
		f.wantAsked(before)
	})
}

func TestAFloodOfOneOffNamesIsNotMultiplied(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		f.ask("usual.test", dns.TypeA)
		for i := range 5000 {
			f.ask(fmt.Sprintf("n%d.test", i), dns.TypeA)
		}
		f.pass(10 * time.Minute)
		if extra := f.upstream.asked() - 5001; extra < 2 || extra > 400 {
			t.Errorf("%d refreshes", extra)
		}
	})
}

func TestWarmingStopsInAnOutageAndResumesAfterIt(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		for i := range 20 {
			f.ask(fmt.Sprintf("n%d.test", i), dns.TypeA)
			time.Sleep(time.Second)
		}
		f.upstream.change(func(u *upstream) { u.err = errors.New("no route") })
		f.pass(10 * time.Minute)
		f.wantAsked(20 + 3)
		f.upstream.change(func(u *upstream) { u.err = nil })
		f.ask("n0.test", dns.TypeA)
		f.pass(5 * time.Minute)
		f.wantOutcome("n0.test", resolver.Cached)
	})
}

func TestBlockedFlushedAndMissingNamesAreNotKeptWarm(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		f.upstream.reply = zone(map[string]sections{
			"later.test": records("@ 60 A 192.0.2.1"), "flushed.test": records("@ 60 A 192.0.2.1"),
			"cloak.test": records("@ 60 CNAME ads.test.", "ads.test. 60 A 192.0.2.1"),
		})
		f.opts.Hosts = withBlocks(t, f.opts.Hosts, "ads.test")
		f.Update(f.opts)
		for _, name := range []string{"later.test", "flushed.test", "cloak.test", "missing.test"} {
			f.ask(name, dns.TypeA)
		}
		f.opts.Hosts = withBlocks(t, f.opts.Hosts, "later.test")
		f.Update(f.opts)
		f.Flush(wire.Name("\x07flushed\x04test\x00"))
		f.pass(10 * time.Minute)
		f.wantAsked(4)
	})
}

func TestARecurringNameTakesThePlaceOfAOneOff(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		f.opts.KeepWarm = 1
		f.Update(f.opts)
		f.ask("once.test", dns.TypeA)
		f.ask("usual.test", dns.TypeA)
		f.pass(61 * time.Second)
		f.wantOutcome("usual.test", resolver.Relayed)
		f.pass(70 * time.Second)
		f.wantOutcome("usual.test", resolver.Cached)
		f.wantOutcome("once.test", resolver.Relayed)
	})
}

func TestOptimisticServesAnExpiredAnswerAtOnce(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		f.opts.KeepWarm, f.opts.Optimistic, f.upstream.delay = 0, true, 500*time.Millisecond
		f.Update(f.opts)
		f.ask("a.test", dns.TypeA)
		f.pass(2 * time.Minute)
		start := time.Now()
		if f.wantOutcome("a.test", resolver.Stale); time.Since(start) > 0 {
			t.Errorf("it took %v", time.Since(start))
		}
		f.pass(time.Second)
		f.wantOutcome("a.test", resolver.Cached)
		f.wantAsked(2)
	})
}
