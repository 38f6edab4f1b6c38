package resolver_test

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A fallbackFixture has a Transport that marks its replies as provisional while
// inOutage is set, as it is at first. Its cache serves stale answers.
type fallbackFixture struct {
	*fixture
	inOutage atomic.Bool
	cache    *cache.Cache
}

func withFallback(t *testing.T, opts resolver.Options, test func(*fallbackFixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fallbackFixture{cache: cache.New(cache.Options{MaxBytes: 1 << 20, Stale: time.Hour})}
		opts.Cache = f.cache
		opts.Upstream = transportFunc(func(ctx context.Context, query []byte) ([]byte, error) {
			transport.ContextTrace(ctx).Provisional = f.inOutage.Load()
			return f.upstream.Exchange(ctx, query)
		})
		f.fixture = newFixture(t, opts)
		f.inOutage.Store(true)
		f.upstream.reply = answering("@ 100 " + newAddress)
		test(f)
		time.Sleep(time.Minute) // lets refreshes end
	})
}

// cacheRegularAnswer caches oldAddress for 100 s, and then starts an outage.
func (f *fallbackFixture) cacheRegularAnswer() {
	f.inOutage.Store(false)
	f.upstream.reply = answering("@ 100 " + oldAddress)
	f.wantAfter(0, "100 "+oldAddress)
	f.inOutage.Store(true)
	f.upstream.reply = answering("@ 100 " + newAddress)
}

func TestProvisionalAnswerLasts30SecondsAtMost(t *testing.T) {
	address := func(ttl string) sections { return sections{answer: []string{"@ " + ttl + " A 192.0.2.1"}} }
	for _, tc := range []struct {
		opts        resolver.Options
		reply, want sections
		life        time.Duration
	}{
		{resolver.Options{}, address("3600"), address("30"), 30 * time.Second},
		{resolver.Options{MinTTL: time.Hour}, address("3600"), address("30"), 30 * time.Second},
		{resolver.Options{MinTTL: time.Hour}, address("5"), address("5"), 5 * time.Second},
		{resolver.Options{MaxTTL: 10 * time.Second}, address("3600"), address("10"), 10 * time.Second},
		{resolver.Options{}, sections{authority: soa(900, 900)}, sections{authority: soa(30, 900)}, 30 * time.Second},
	} {
		tc.opts.Prefetch = true
		withFallback(t, tc.opts, func(f *fallbackFixture) {
			f.upstream.reply = tc.reply.reply
			check(f.t, f.ask("a.example", dns.TypeA), tc.want)
			time.Sleep(tc.life - time.Millisecond)
			f.ask("a.example", dns.TypeA)
			synctest.Wait()
			f.wantAsked(1) // a hit, and no prefetch
			time.Sleep(time.Millisecond)
			f.ask("a.example", dns.TypeA)
			f.wantAsked(2)
		})
	}
}

func TestProvisionalAnswerIsNeverServedStale(t *testing.T) {
	withFallback(t, resolver.Options{}, func(f *fallbackFixture) {
		f.wantAfter(0, "30 "+newAddress)
		f.upstream.err = errors.New("down")
		time.Sleep(30 * time.Second)
		check(f.t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
	})
}

func TestProvisionalAnswerIsNeitherSavedNorShared(t *testing.T) {
	shared := new(oneReplyCache)
	withFallback(t, resolver.Options{Shared: shared}, func(f *fallbackFixture) {
		f.ask("provisional.example", dns.TypeA)
		if shared.reply != nil {
			f.t.Errorf("the shared cache got %q", shared.reply)
		}
		f.inOutage.Store(false)
		f.ask("regular.example", dns.TypeA)
		var saved bytes.Buffer
		err := f.cache.Save(&saved)
		if err != nil || bytes.Contains(saved.Bytes(), []byte("provisional")) || !bytes.Contains(saved.Bytes(), []byte("regular")) {
			f.t.Errorf("saved %q, %v", &saved, err)
		}
		if !bytes.Contains(shared.reply, []byte("regular")) {
			f.t.Errorf("the shared cache has %q", shared.reply)
		}
	})
}

func TestProvisionalAnswerReplacesOnlyAnExpiredOne(t *testing.T) {
	withFallback(t, resolver.Options{Prefetch: true}, func(f *fallbackFixture) {
		f.cacheRegularAnswer()
		time.Sleep(95 * time.Second)
		f.wantAfter(0, "5 "+oldAddress)
		f.wantAsked(2)
		f.wantAfter(0, "5 "+oldAddress)

		f.upstream.change(func(u *upstream) { u.delay = 2 * time.Second })
		time.Sleep(5 * time.Second)
		f.wantStaleAfter(time.Second)
		time.Sleep(2 * time.Second)
		f.wantAfter(0, "29 "+newAddress)
	})
}

func TestProvisionalRejectionDeletesNothing(t *testing.T) {
	shared := new(oneReplyCache)
	withFallback(t, resolver.Options{Shared: shared}, func(f *fallbackFixture) {
		f.cacheRegularAnswer()
		f.upstream.reply = failingWith(dns.ExtendedErrorCodeBlocked)
		time.Sleep(100 * time.Second)
		f.wantStaleAfter(0)
		if shared.reply == nil {
			f.t.Error("the shared answer was deleted")
		}
	})
}
