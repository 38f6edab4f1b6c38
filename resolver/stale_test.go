package resolver_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	oldAddress = "A 192.0.2.1"
	newAddress = "A 192.0.2.2"
)

// withAnswer runs test with a.example just cached for 100 s, and changed upstream.
func withAnswer(t *testing.T, opts resolver.Options, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		opts.Cache = cache.New(cache.Options{MaxBytes: 1 << 20, Stale: time.Hour})
		f := newFixture(t, opts)
		f.upstream.reply = answering("@ 100 " + oldAddress)
		f.ask("a.example", dns.TypeA)
		f.upstream.reply = answering("@ 100 " + newAddress)
		test(f)
		time.Sleep(time.Minute) // lets refreshes end
	})
}

// wantAfter asks for a.example, and checks the record and how long it took.
func (f *fixture) wantAfter(wait time.Duration, record string) *dns.Msg {
	f.t.Helper()
	start := time.Now()
	reply := f.ask("a.example", dns.TypeA)
	if got := time.Since(start); got != wait {
		f.t.Errorf("the reply took %v, want %v", got, wait)
	}
	check(f.t, reply, sections{answer: []string{"@ " + record}})
	synctest.Wait()
	return reply
}

func (f *fixture) wantStaleAfter(wait time.Duration) {
	f.t.Helper()
	if code := extendedError(f.t, f.wantAfter(wait, "30 "+oldAddress)).InfoCode; code != dns.ExtendedErrorCodeStaleAnswer {
		f.t.Errorf("Extended Error %d", code)
	}
}

func TestPrefetchRefreshesInTheLastTenth(t *testing.T) {
	withAnswer(t, resolver.Options{Prefetch: true}, func(f *fixture) {
		f.upstream.delay = 2 * time.Second
		time.Sleep(89 * time.Second)
		f.wantAfter(0, "11 "+oldAddress)
		f.wantAsked(1)
		time.Sleep(time.Second)
		f.wantAfter(0, "10 "+oldAddress)
		time.Sleep(time.Second)
		f.wantAfter(0, "9 "+oldAddress)
		time.Sleep(2 * time.Second)
		f.wantAfter(0, "99 "+newAddress)
		f.wantAsked(2)
	})
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		time.Sleep(99 * time.Second)
		f.wantAfter(0, "1 "+oldAddress)
		f.wantAsked(1)
	})
}

func TestFailedPrefetchChangesNothing(t *testing.T) {
	withAnswer(t, resolver.Options{Prefetch: true}, func(f *fixture) {
		f.upstream.err = errors.New("down")
		time.Sleep(95 * time.Second)
		f.wantAfter(0, "5 "+oldAddress)
		f.wantAfter(0, "5 "+oldAddress)
		f.wantAsked(2)
		f.upstream.change(func(u *upstream) { u.err = nil })
		time.Sleep(5 * time.Second)
		f.wantAfter(0, "100 "+newAddress)
	})
}

func TestStaleAnswerIsServedOnlyWhenTheFetchIsLate(t *testing.T) {
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		f.upstream.delay = 900 * time.Millisecond
		time.Sleep(100 * time.Second)
		f.wantAfter(900*time.Millisecond, "100 "+newAddress)
	})
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		f.upstream.delay = 3 * time.Second
		time.Sleep(100 * time.Second)
		f.wantStaleAfter(time.Second)
		f.wantStaleAfter(0)
		time.Sleep(3 * time.Second)
		f.wantAfter(0, "99 "+newAddress)
		f.wantAsked(2)
	})
}

func TestKnownNameIsAnsweredAtOnceThroughAnOutage(t *testing.T) {
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		f.upstream.delay = time.Hour
		time.Sleep(100 * time.Second)
		f.wantStaleAfter(time.Second)
		for range 10 {
			time.Sleep(20 * time.Second)
			f.wantStaleAfter(0)
		}
		time.Sleep(40 * time.Second)
		f.wantStaleAfter(time.Second)

		f.upstream.change(func(u *upstream) { u.delay = 0 })
		time.Sleep(10 * time.Second)
		f.wantStaleAfter(0)
		f.wantAfter(0, "100 "+newAddress)
	})
}

func TestStaleHitsSpareAFailingUpstreamAndEnd(t *testing.T) {
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		f.upstream.reply = sections{rcode: dns.RcodeServerFailure}.reply
		time.Sleep(100 * time.Second)
		for range 10 {
			f.wantStaleAfter(0)
		}
		f.wantAsked(2)
		time.Sleep(time.Hour)
		check(f.t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
	})
}

func TestStaleAnswerIsServedPastMaxInflight(t *testing.T) {
	withAnswer(t, resolver.Options{MaxInflight: 1}, func(f *fixture) {
		f.upstream.delay = time.Second
		time.Sleep(100 * time.Second)
		go f.ask("other.example", dns.TypeA)
		synctest.Wait()
		f.wantStaleAfter(0)
	})
}

func TestOutdatedAnswerIsNeverServedStale(t *testing.T) {
	withAnswer(t, resolver.Options{}, func(f *fixture) {
		f.upstream.reply = answering("@ 0 " + newAddress)
		time.Sleep(100 * time.Second)
		f.wantAfter(0, "0 "+newAddress)
		f.upstream.change(func(u *upstream) { u.err = errors.New("down") })
		check(f.t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
	})
}

func TestPrefetchOfTTLZeroKeepsTheAnswer(t *testing.T) {
	withAnswer(t, resolver.Options{Prefetch: true}, func(f *fixture) {
		f.upstream.reply = answering("@ 0 " + oldAddress)
		time.Sleep(99 * time.Second)
		f.wantAfter(0, "1 "+oldAddress)
		f.upstream.change(func(u *upstream) { u.err = errors.New("down") })
		time.Sleep(time.Second)
		f.wantStaleAfter(0)
	})
}

func TestNoStaleAnswerAfterAnUpstreamsRejection(t *testing.T) {
	for _, code := range []uint16{dns.ExtendedErrorCodeDNSBogus, dns.ExtendedErrorCodeBlocked} {
		withAnswer(t, resolver.Options{}, func(f *fixture) {
			f.upstream.reply = failingWith(code)
			time.Sleep(100 * time.Second)
			for range 2 {
				check(f.t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
			}
		})
	}
}

func TestOutageOutweighsAnyOtherExtendedError(t *testing.T) {
	for _, codes := range [][]uint16{
		{dns.ExtendedErrorCodeDNSKEYMissing, dns.ExtendedErrorCodeNoReachableAuthority},
		{dns.ExtendedErrorCodeNetworkError, dns.ExtendedErrorCodeDNSBogus},
		{dns.ExtendedErrorCodeBlocked, dns.ExtendedErrorCodeNetworkError},
	} {
		withAnswer(t, resolver.Options{}, func(f *fixture) {
			f.upstream.reply = failingWith(codes...)
			time.Sleep(100 * time.Second)
			f.wantStaleAfter(0)
		})
	}
}

func failingWith(codes ...uint16) func(*dns.Msg) *dns.Msg {
	return func(q *dns.Msg) *dns.Msg {
		m := sections{rcode: dns.RcodeServerFailure}.reply(q)
		for _, code := range codes {
			m.IsEdns0().Option = append(m.IsEdns0().Option, &dns.EDNS0_EDE{InfoCode: code})
		}
		return m
	}
}
