package resolver_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestIdenticalMissesShareOneQuery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, resolver.Options{MaxInflight: 1})
		f.upstream.delay = time.Second
		var clients sync.WaitGroup
		clients.Go(func() {
			// The client that leads the flight gives up.
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			defer cancel()
			reply := f.exchange(ctx, resolver.Request{Message: dnstest.PackQuery("a.example", dns.TypeA)})
			check(t, dnstest.Parse(t, reply), sections{rcode: dns.RcodeServerFailure})
		})
		synctest.Wait()
		for _, name := range slices.Repeat([]string{"a.example", "A.example", "a.EXAMPLE"}, 20) {
			clients.Go(func() {
				query := dnstest.NewQuery(name, dns.TypeA)
				if reply := f.send(query); reply.Id != query.Id || reply.Question[0] != query.Question[0] || len(reply.Answer) != 1 {
					t.Errorf("%s got\n%v", name, reply)
				}
			})
		}
		clients.Wait()
		f.wantAsked(1)
	})
}

func TestFailuresSayWhyWithinTheTimeout(t *testing.T) {
	bogus := func(q *dns.Msg) *dns.Msg {
		m := sections{rcode: dns.RcodeServerFailure}.reply(q)
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: 6, ExtraText: "bogus"}}
		return m
	}
	for _, tc := range []struct {
		upstream *upstream
		want     dns.EDNS0_EDE
	}{
		{&upstream{delay: time.Hour}, dns.EDNS0_EDE{InfoCode: 22, ExtraText: "context deadline exceeded"}},
		{&upstream{err: errors.New("connection refused")}, dns.EDNS0_EDE{InfoCode: 23, ExtraText: "connection refused"}},
		{&upstream{reply: sections{rcode: dns.RcodeRefused}.reply}, dns.EDNS0_EDE{ExtraText: "the upstream answered REFUSED"}},
		{&upstream{reply: bogus}, dns.EDNS0_EDE{InfoCode: 6, ExtraText: "bogus"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			reply := newFixture(t, resolver.Options{Upstream: tc.upstream, Timeout: 2 * time.Second}).ask("a.example", dns.TypeA)
			if reply.Rcode != dns.RcodeServerFailure || *extendedError(t, reply) != tc.want || time.Since(start) > 2*time.Second {
				t.Errorf("after %v, want %v in\n%v", time.Since(start), tc.want, reply)
			}
		})
	}
}

// A transportFunc is an upstream that a test writes in place.
type transportFunc func(ctx context.Context, query []byte) ([]byte, error)

func (f transportFunc) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return f(ctx, query)
}
func (transportFunc) Close() error { return nil }

func TestSharedDeadlineIsNeverLateAndHardlyEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const timeout, step = 2560 * time.Millisecond, 10 * time.Millisecond
		f := newFixture(t, resolver.Options{Timeout: timeout})
		f.upstream.delay = time.Hour
		var clients sync.WaitGroup
		for i, pause := range slices.Repeat([]time.Duration{0, step, 1, step / 3, step / 3, step / 3, step / 3, timeout}, 3) {
			time.Sleep(pause)
			clients.Go(func() {
				start := time.Now()
				f.ask(fmt.Sprintf("n%d.example", i), dns.TypeA)
				if took := time.Since(start); took > timeout || took < timeout-step {
					t.Errorf("query %d failed after %v", i, took)
				}
			})
			synctest.Wait()
		}
		clients.Wait()
	})
}

func TestReusedFlightCarriesNothingOver(t *testing.T) {
	var f *fixture
	var sources []string
	named, err := transport.ParseAddress(dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL())
	if err != nil {
		t.Fatal(err)
	}
	traced, err := transport.New(named, transport.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer traced.Close()
	plain := new(upstream)
	f = newFixture(t, resolver.Options{
		Observe: func(e resolver.Event) { sources = append(sources, e.Source) },
		Upstream: transportFunc(func(ctx context.Context, query []byte) ([]byte, error) {
			if !bytes.Contains(query, []byte("flushed")) {
				return plain.Exchange(ctx, query)
			}
			f.Flush(wire.Name("\x04test\x00"))
			return traced.Exchange(ctx, query)
		}),
	})
	// Many rounds, as the race detector empties pools at random.
	for i := range 20 {
		sources = nil
		f.send(dnstest.NewQuery("a-long-name-that-is-flushed.test", dns.TypeTXT).SetEdns0(1232, true))
		name := fmt.Sprintf("n%d.example", i)
		check(t, f.ask(name, dns.TypeA), sections{answer: []string{"@ 300 A 192.0.2.1"}})
		f.ask(name, dns.TypeA)
		if want := []string{traced.String(), "", "cache"}; !slices.Equal(sources, want) {
			t.Fatalf("the sources are %q, want %q", sources, want)
		}
		if sent := plain.queries[i]; sent.Question[0].Name != name+"." || sent.IsEdns0().Do() {
			t.Fatalf("the upstream got\n%v", sent)
		}
	}
}

func TestMissAllocatesLittle(t *testing.T) {
	// One each for the flight's key, the trace's context, the answer and the cache's entry.
	const most = 4
	reply := dnstest.Pack(dnstest.NewReply(dnstest.NewQuery("a.example", dns.TypeA), "@ 300 A 192.0.2.1"))
	f := newFixture(t, resolver.Options{
		Upstream: transportFunc(func(context.Context, []byte) ([]byte, error) { return reply, nil }),
	})
	name, buf := wire.Name("\x01a\x07example\x00"), make([]byte, 0, wire.UDPSize)
	req := resolver.Request{Message: dnstest.PackQuery("a.example", dns.TypeA), Client: client}
	// The best run counts, as the race detector empties pools at random.
	fewest := math.Inf(1)
	for range 200 {
		fewest = min(fewest, testing.AllocsPerRun(1, func() {
			_, miss := f.Resolve(buf, req)
			miss.Finish(context.Background(), buf)
			f.Flush(name)
		}))
	}
	// The flush prunes the node of "example", which each miss adds anew.
	if fewest-1 > most {
		t.Errorf("%v allocations, want at most %d", fewest-1, most)
	}
	check(t, f.ask("a.example", dns.TypeA), sections{answer: []string{"@ 300 A 192.0.2.1"}})
}

func TestOverloadFailsMissesAtOnceAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, resolver.Options{MaxInflight: 3})
		f.ask("cached.example", dns.TypeA)
		f.upstream.delay = time.Second
		var clients sync.WaitGroup
		// The first name takes all the waiters that it can, and the others still get theirs.
		for i, count := range []int{1 + 16 + 1024, 100, 1} {
			for range count {
				clients.Go(func() {
					if reply := f.askAs(fmt.Sprintf("10.0.0.%d", i), fmt.Sprintf("slow%d.example", i)); len(reply.Answer) != 1 {
						t.Errorf("got\n%v", reply)
					}
				})
			}
			synctest.Wait()
		}

		start := time.Now()
		for name, want := range map[string]int{
			"new.example": dns.RcodeServerFailure, "slow0.example": dns.RcodeServerFailure,
			"cached.example": dns.RcodeSuccess, "localhost": dns.RcodeSuccess,
		} {
			if got := f.ask(name, dns.TypeA).Rcode; got != want || time.Since(start) > 0 {
				t.Errorf("%s: code %d after %v", name, got, time.Since(start))
			}
		}
		clients.Wait()
		check(t, f.ask("new.example", dns.TypeA), sections{answer: []string{"@ 300 A 192.0.2.1"}})
	})
}

func TestEventsTellOutcomeAndSource(t *testing.T) {
	var got []string
	f := newFixture(t, resolver.Options{
		Hosts: table(t, "192.0.2.7 nas.example", "0.0.0.0 ads.example"),
		Observe: func(e resolver.Event) {
			got = append(got, fmt.Sprintf("%v %v %v %v %s", e.Client, e.Question.Name, e.Outcome, e.Rcode, e.Source))
		},
	})
	for _, name := range []string{"nas.example", "ads.example", "a.example", "a.example", "x.invalid"} {
		f.ask(name, dns.TypeA)
	}
	want := []string{
		"192.168.1.20 nas.example local NOERROR table",
		"192.168.1.20 ads.example blocked NXDOMAIN table",
		"192.168.1.20 a.example relayed NOERROR ",
		"192.168.1.20 a.example cached NOERROR cache",
		"192.168.1.20 x.invalid local NXDOMAIN built-in",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestOneClientLeavesAQuarterOfTheFlightsToOthers(t *testing.T) {
	for greedy, other := range map[string]string{"10.0.0.1%.0s": "10.0.0.2", "2001:db8::%s": "2001:db8:1::1"} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, resolver.Options{MaxInflight: 8})
			f.upstream.delay = time.Second
			var clients sync.WaitGroup
			for i := range 20 {
				clients.Go(func() { f.askAs(fmt.Sprintf(greedy, strconv.Itoa(i)), fmt.Sprintf("n%d.example", i)) })
			}
			synctest.Wait()
			f.wantAsked(6)
			check(t, f.askAs(other, "a.example"), sections{answer: []string{"@ 300 A 192.0.2.1"}})
			clients.Wait()
			check(t, f.askAs(fmt.Sprintf(greedy, "1"), "b.example"), sections{answer: []string{"@ 300 A 192.0.2.1"}})
		})
	}
}

func TestOverTheRateDatagramsAreDroppedAndStreamsRefused(t *testing.T) {
	f := newFixture(t, resolver.Options{WithinRate: func(netip.Addr) bool { return false }})
	req := resolver.Request{Message: dnstest.PackQuery("a.example", dns.TypeA), Client: client}
	if reply := f.exchange(t.Context(), req); reply != nil {
		t.Errorf("a datagram got %x", reply)
	}
	req.Stream = true
	check(t, dnstest.Parse(t, f.exchange(t.Context(), req)), sections{rcode: dns.RcodeRefused})
	f.wantAsked(0)
}

func TestFlushCoversAnAnswerInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := new(oneReplyCache)
		f := newFixture(t, resolver.Options{Shared: shared})
		f.upstream.delay = time.Second
		time.AfterFunc(time.Millisecond, func() { f.Flush(wire.Name("\x07example\x00")) })
		check(t, f.ask("a.example", dns.TypeA), sections{answer: []string{"@ 300 A 192.0.2.1"}})
		f.ask("a.example", dns.TypeA)
		f.wantAsked(2)
	})
}
