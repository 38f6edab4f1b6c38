package resolver_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

func (f *warmFixture) askMany(n int) {
	for i := range n {
		f.ask(fmt.Sprintf("n%d.test", i), dns.TypeA)
	}
}

func TestWakingFromSleepRefreshesNothing(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		f.askMany(50)
		f.pass(30 * time.Second)
		f.Suspend(8 * time.Hour)
		f.pass(10 * time.Minute)
		f.wantAsked(50)
		f.ask("after.test", dns.TypeA)
		f.pass(10 * time.Minute)
		f.wantAsked(50 + 3)
	})
}

func TestProvisionalAnswersAreNotKeptWarm(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		var inOutage atomic.Bool
		f.opts.Upstream = transportFunc(func(ctx context.Context, query []byte) ([]byte, error) {
			transport.ContextTrace(ctx).Provisional = inOutage.Load()
			return f.upstream.Exchange(ctx, query)
		})
		f.Update(f.opts)
		for i := range 10 {
			f.ask(fmt.Sprintf("n%d.test", i), dns.TypeA)
			time.Sleep(time.Second)
		}
		inOutage.Store(true)
		f.ask("provisional.test", dns.TypeA)
		f.pass(10 * time.Minute)
		f.wantAsked(11 + 3) // three refreshes find the outage
	})
}

func TestOtherFloodsAreNotMultiplied(t *testing.T) {
	const names = 3000
	for flood, tc := range map[string]struct {
		ttl, most int
		again     time.Duration
	}{
		"asked twice in a row":    {ttl: 60, again: time.Millisecond, most: 2 * 200},
		"asked again once stale":  {ttl: 60, again: 61 * time.Second, most: 6 * (200 + 200)},
		"asked once, short-lived": {ttl: 3, most: 2 * 200},
	} {
		testWarm(t, func(t *testing.T, f *warmFixture) {
			f.upstream.reply = answering(fmt.Sprintf("@ %d A 192.0.2.1", tc.ttl))
			if f.askMany(names); tc.again > 0 {
				f.pass(tc.again)
				f.askMany(names)
			}
			before := f.upstream.asked()
			f.pass(time.Hour)
			if extra := f.upstream.asked() - before; extra > tc.most {
				t.Errorf("%s: %d refreshes", flood, extra)
			}
		})
	}
}

func TestARecurringNameStaysWarmThroughAFlood(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		f.ask("usual.test", dns.TypeA)
		f.pass(61 * time.Second)
		f.ask("usual.test", dns.TypeA)
		f.pass(55*time.Second - 10*time.Millisecond) // so that the flood comes due just before it does
		f.askMany(500)
		f.pass(61 * time.Second)
		f.wantOutcome("usual.test", resolver.Cached)
	})
}

func TestRefreshesYieldToClientsThatWait(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		f.opts.Timeout = time.Minute
		f.Update(f.opts)
		f.ask("a.test", dns.TypeA)
		f.pass(57 * time.Second)
		f.upstream.change(func(u *upstream) { u.delay = 3 * time.Second })
		for i := range 40 {
			go f.exchange(t.Context(), resolver.Request{Message: dnstest.PackQuery(fmt.Sprintf("n%d.test", i), dns.TypeA), Own: true})
		}
		f.pass(2900 * time.Millisecond)
		f.wantAsked(1 + 40)
		f.pass(5 * time.Second)
		f.wantAsked(1 + 40 + 1)
	})
}

func TestANameWhoseAliasComesToBeBlockedIsLetGo(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		f.upstream.reply = answering("@ 60 CNAME ads.test.", "ads.test. 60 A 192.0.2.1")
		f.ask("cloak.test", dns.TypeA)
		f.opts.Hosts = withBlocks(t, f.opts.Hosts, "ads.test")
		f.Update(f.opts)
		f.wantOutcome("cloak.test", resolver.Blocked)
		f.pass(10 * time.Minute)
		f.wantAsked(1)
	})
}

func TestWarmingOutlastsAReloadThatKeepsTheUpstreams(t *testing.T) {
	for refreshes, reload := range map[int]func(*resolver.Options){
		2: func(opts *resolver.Options) { opts.LocalTTL = time.Second },
		0: func(opts *resolver.Options) { opts.UpstreamID = "other" },
	} {
		testWarm(t, func(_ *testing.T, f *warmFixture) {
			f.ask("a.test", dns.TypeA)
			reload(&f.opts)
			f.Update(f.opts)
			f.pass(10 * time.Minute)
			f.wantAsked(1 + refreshes)
		})
	}
}

func TestARefreshKeepsDOAndIsNotObserved(t *testing.T) {
	testWarm(t, func(t *testing.T, f *warmFixture) {
		var observed atomic.Int32
		f.opts.Validating, f.opts.Observe = true, func(resolver.Event) { observed.Add(1) }
		f.Update(f.opts)
		unchecked := dnstest.NewQuery("unchecked.test", dns.TypeA)
		unchecked.CheckingDisabled = true
		f.send(unchecked) // not cached, so not refreshed
		f.send(dnstest.NewQuery("signed.test", dns.TypeA).SetEdns0(1232, true))
		time.Sleep(time.Hour)
		f.wantAsked(2 + 2)
		if last := f.upstream.queries[f.upstream.asked()-1]; !last.IsEdns0().Do() || observed.Load() != 2 {
			t.Errorf("%d events, and the last refresh was\n%v", observed.Load(), last)
		}
	})
}

func TestARefreshPassesOverASharedCopyThatIsAboutToExpire(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		f.opts.Shared, f.upstream.reply = new(oneReplyCache), answering("@ 15 A 192.0.2.1")
		f.Update(f.opts)
		f.ask("a.test", dns.TypeA)
		f.pass(14 * time.Second)
		f.wantAsked(2)
	})
}

func TestALongLivedNameThatNobodyAsksForGivesWay(t *testing.T) {
	testWarm(t, func(_ *testing.T, f *warmFixture) {
		f.opts.KeepWarm = 1
		f.Update(f.opts)
		f.upstream.reply = zone(map[string]sections{"old.test": records("@ 86400 A 192.0.2.1"), "new.test": records("@ 60 A 192.0.2.1")})
		f.ask("old.test", dns.TypeA)
		f.pass(time.Hour)
		f.ask("new.test", dns.TypeA)
		f.pass(61 * time.Second)
		f.wantOutcome("new.test", resolver.Cached)
	})
}
