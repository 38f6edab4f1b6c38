package portal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

var (
	working = answer("192.0.2.1")
	outages = map[string]behaviour{"black hole": silent, "refused": refused}
)

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestOnlineIsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, working, toSignIn)
		w.settle(Online)
		w.wantAnswer(listedName, w.upstream)
		w.wantAnswer(secretName, w.upstream)
		time.Sleep(24 * time.Hour)
		if got := w.upstream.seen(); !slices.Equal(got, []string{".", listedName, secretName}) || len(w.network.seen())+len(w.dialed()) > 0 {
			t.Errorf("the upstream saw %q, the network %q and %q", got, w.network.seen(), w.dialed())
		}
	})
}

type canned struct{ transport.Transport }

func (canned) Exchange(_ context.Context, query []byte) ([]byte, error) { return query, nil }

func TestOnlineDoesNotAllocate(t *testing.T) {
	route, query := New(Options{}).Wrap(canned{}), dnstest.PackQuery(secretName, dns.TypeA)
	ctx := transport.WithTrace(t.Context(), new(transport.Trace))
	if n := testing.AllocsPerRun(100, func() { _, _ = route.Exchange(ctx, query) }); n != 0 {
		t.Errorf("a query makes %v allocations", n)
	}
}

func TestBadNameIsNoOutage(t *testing.T) {
	for name, names := range map[string]behaviour{"silent": silent, "failing": refused, "slow": after(3*time.Second, working)} {
		inBubble(t, name, func(t *testing.T) {
			w := newWorld(t, onlyProbes(names), toSignIn)
			w.wantUnsent(listedName)
			w.wantUnsent(secretName)
			time.Sleep(time.Minute)
			if w.wantState(Online); len(w.network.seen())+len(w.dialed()) > 0 {
				t.Errorf("the network saw %q and %q", w.network.seen(), w.dialed())
			}
		})
	}
}

func TestSlowLinkIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, after(2500*time.Millisecond, working), toSignIn)
		w.settle(Online)
		if len(w.network.seen()) > 0 {
			t.Errorf("the network saw %q", w.network.seen())
		}
	})
}

func TestFloodOfFailuresAddsFewProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, onlyProbes(refused), "")
		for range 1000 {
			w.ask(secretName)
			time.Sleep(time.Millisecond)
		}
		if probes := len(w.upstream.seen()) - 1000; probes < 1 || probes > 6 {
			t.Errorf("%d probes in a second", probes)
		}
	})
}

func TestListedNameAsFirstQuery(t *testing.T) {
	for name, outage := range outages {
		inBubble(t, name+" from the start", func(t *testing.T) {
			w := newWorld(t, outage, noContent)
			w.Moved()
			w.wantAnswer(listedName, w.network)
		})
		inBubble(t, name+" later", func(t *testing.T) {
			w := newWorld(t, working, noContent)
			w.settle(Online)
			w.upstream.set(outage)
			w.wantAnswer("2.Debian.pool.ntp.org.", w.network)
			w.wantUnsent("www." + listedName)
		})
		inBubble(t, name+" with a move meanwhile", func(t *testing.T) {
			w := newWorld(t, outage, noContent)
			time.AfterFunc(300*time.Millisecond, w.Moved)
			w.wantAnswer(listedName, w.network)
		})
		inBubble(t, name+" with the old network's servers gone", func(t *testing.T) {
			w := newWorld(t, outage, noContent)
			w.settle(Offline)
			w.network.set(silent)
			time.AfterFunc(100*time.Millisecond, func() {
				w.network.set(answer("10.0.0.1"))
				w.Moved()
			})
			w.wantAnswer(listedName, w.network)
		})
		inBubble(t, name+" and a silent network", func(t *testing.T) {
			w := newWorld(t, outage, "")
			w.network.set(silent)
			for range 2 {
				if res, took := w.ask(listedName); res.err == nil || took >= 2*time.Second {
					t.Errorf("got %v after %s", res.err, took)
				}
			}
		})
	}
}

func TestReturnIsNoticed(t *testing.T) {
	for name, outage := range outages {
		for state, response := range map[State]string{Offline: noContent, Portal: toSignIn} {
			inBubble(t, fmt.Sprint(name, " ", state), func(t *testing.T) {
				w := newWorld(t, outage, response)
				w.settle(state)
				time.Sleep(4 * time.Minute)
				w.upstream.set(working)
				time.Sleep(2 * time.Second)
				w.wantState(Online)
				w.wantUnsent(listedName)
				w.wantUnsent("www.hotel.example.")
				if w.logged("state="+state.String()) != 1 || w.logged("state=online") != 1 {
					t.Errorf("the log is:\n%s", &w.log)
				}
			})
		}
	}
}

func TestOffline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, refused, noContent)
		w.settle(Offline)
		w.wantUnsent(secretName)
		time.Sleep(time.Hour)
		if probes := len(w.upstream.seen()); probes > 450 || len(w.dialed()) != 1 {
			t.Errorf("%d probes and %d checks in an idle hour", probes, len(w.dialed()))
		}
		w.ask(secretName)
		time.Sleep(time.Minute + time.Second/2)
		w.upstream.set(working)
		time.Sleep(time.Second)
		synctest.Wait() // a probe may be due at this very moment
		w.wantState(Online)

		w.upstream.set(refused)
		w.settle(Offline)
		w.upstream.set(working)
		w.wantAnswer(secretName, w.upstream)
		w.wantState(Online)
	})
}

func TestIncompleteCheckBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, refused, "")
		w.settle(Offline)
		time.Sleep(10 * time.Minute)
		if n := len(w.dialed()); n < 5 || n > 20 {
			t.Errorf("%d checks in 10 minutes", n)
		}
		w.respond(toSignIn)
		time.Sleep(maxPause)
		w.wantState(Portal)
	})
}

func TestPortal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, silent, toSignIn)
		w.settle(Portal)
		if got := w.Status(); got.SignInPage != "http://login.hotel.example/in" || fmt.Sprint(got.Domains) != "[hotel.example]" {
			t.Errorf("got %+v", got)
		}
		w.wantAnswer("cdn.hotel.example.", w.network)
		w.wantUnsent(secretName)
		res, took := w.ask(secretName)
		if took != 0 || !strings.Contains(fmt.Sprint(res.err), "dnsrelay portal") || slices.Contains(w.upstream.seen(), secretName) {
			t.Errorf("got %v after %s", res.err, took)
		}

		time.Sleep(time.Hour)
		w.respond(noContent) // signed in, but the upstream stays blocked
		time.Sleep(maxPortalPause)
		if got := w.Status(); got.State != Offline || got.SignInPage != "" {
			t.Errorf("got %+v", got)
		}
		w.wantUnsent("www.hotel.example.")
	})
}

func TestChangingPageGainsFewDomains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, refused, toSignIn)
		w.settle(Portal)
		for i := range 10 {
			w.respond(strings.Replace(toSignIn, "hotel", fmt.Sprint("site", i), 1))
			time.Sleep(maxPortalPause)
		}
		if got := w.Status().Domains; len(got) != maxDomains {
			t.Errorf("got %s", got)
		}
	})
}

func TestFallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, refused, noContent)
		fallback := &fake{name: "udp://10.0.0.2", does: working}
		group := transport.NewGroup([]transport.Transport{w.upstream}, transport.GroupOptions{Fallback: fallback})
		defer group.Close()
		w.route = w.Wrap(group)
		w.wantAnswer(secretName, fallback)
		synctest.Wait()
		w.wantState(Offline)
		w.wantAnswer(listedName, w.network)
		for _, broken := range outages {
			w.network.set(broken)
			w.wantAnswer(listedName, fallback)
		}

		w.network.set(working)
		w.respond(toSignIn)
		w.settle(Portal)
		if res, _ := w.ask(secretName); !errors.Is(res.err, errPortal) {
			t.Errorf("with no local fallback: got %v", res.err)
		}
		w.Use(Upstreams{Default: w.upstream, Fallback: fallback})
		if res, _ := w.ask(secretName); res.trace.Upstream != fallback.name || !res.trace.Provisional || res.trace.AllowPrivate {
			t.Errorf("with a local fallback: got %+v, %v", res.trace, res.err)
		}
	})
}

func TestOpenEnds(t *testing.T) {
	for name, end := range map[string]func(w *world){
		"time":   func(*world) { time.Sleep(time.Minute) },
		"shut":   (*world).Shut,
		"move":   (*world).Moved,
		"return": func(w *world) { w.upstream.set(working); time.Sleep(probeInterval) },
	} {
		inBubble(t, name, func(t *testing.T) {
			w := newWorld(t, silent, toSignIn)
			// It needs no earlier query, and a second call replaces the first one's end.
			if err := errors.Join(w.Open(5*time.Second), w.Open(time.Minute)); err != nil {
				t.Fatal(err)
			}
			time.Sleep(10 * time.Second)
			w.wantAnswer("bank.example.", w.network)
			if left := time.Until(w.Status().OpenUntil); left != 50*time.Second || !w.GoesToNetwork(mustParse(secretName)) {
				t.Errorf("open for another %s", left)
			}
			end(w)
			synctest.Wait()
			w.wantUnsent(secretName)
			if !w.Status().OpenUntil.IsZero() || w.logged("portal closed") != 1 {
				t.Errorf("got %+v, and the log:\n%s", w.Status(), &w.log)
			}
		})
	}
}

func TestOpenIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, silent, toSignIn)
		w.settle(Portal)
		refuses := func(d time.Duration, why string) {
			t.Helper()
			if err := w.Open(d); !strings.Contains(fmt.Sprint(err), why) {
				t.Errorf("Open(%s): got %v, want %q", d, err, why)
			}
			w.wantUnsent(secretName)
		}
		refuses(-time.Minute, "between 1s and 1h")
		refuses(time.Hour+1, "between 1s and 1h")
		time.AfterFunc(time.Second, w.Moved)
		refuses(time.Minute, "just changed")
		w.wantState(Portal)
		w.upstream.set(working) // which no probe has seen yet
		refuses(time.Minute, "can be reached")
		refuses(time.Minute, "can be reached")
	})
}

func TestOldResultsDoNotCount(t *testing.T) {
	inBubble(t, "a reply from before a move", func(t *testing.T) {
		w := newWorld(t, after(time.Second, working), noContent)
		time.AfterFunc(time.Second/2, func() { w.upstream.set(refused); w.Moved() })
		w.wantAnswer(secretName, w.upstream)
		w.wantState(Offline)
	})
	inBubble(t, "a probe of upstreams that a reload closed", func(t *testing.T) {
		w := newWorld(t, after(time.Second/2, refused), noContent)
		time.AfterFunc(time.Second/4, func() { w.Use(Upstreams{Default: &fake{does: working}}) })
		if w.settle(Online); len(w.network.seen()) > 0 {
			t.Errorf("the network saw %q", w.network.seen())
		}
	})
}

func TestDenialsAreShort(t *testing.T) {
	for _, authority := range [][]dns.RR{nil, {dnstest.RR("com. 900 IN SOA a. b. 1 2 3 4 900")}} {
		for _, rcode := range []int{dns.RcodeSuccess, dns.RcodeNameError} {
			msg := dnstest.NewReply(dnstest.NewQuery(listedName, dns.TypeAAAA))
			msg.Rcode, msg.Ns = rcode, authority
			reply, err := shorten(dnstest.Pack(msg))
			if err != nil {
				t.Fatal(err)
			}
			got := dnstest.Parse(t, reply)
			if len(got.Ns) != 1 || got.Ns[0].Header().Ttl != 2 || got.Ns[0].(*dns.SOA).Minttl != 2 || got.Rcode != rcode {
				t.Errorf("got %v", got)
			}
		}
	}
}
