package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestResetStartsOverOnNewConnections(t *testing.T) {
	for _, protocol := range dnstest.Protocols {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			server := dnstest.Start(t, protocol, nil)
			u := openUpstream(t, server.URL(), Options{Roots: dnstest.Roots()})
			wantEcho(t, u, "first.test.")
			u.Reset()
			if s := u.Status(); s != (Status{Queries: 1}) {
				t.Errorf("status %+v", s)
			}
			server.WaitUntil(t, func(s dnstest.Stats) bool { return s.Open() == 0 })
			wantEcho(t, u, "second.test.")
			if s := server.Stats(); s.Resumed > 0 && s.Opened == 2 {
				t.Error("a TLS session of the old network was resumed")
			}

			before := server.Stats().Queries
			server.SetHandler(dnstest.Drop)
			var asking sync.WaitGroup
			asking.Go(func() { wantEcho(t, u, "stuck.test.") })
			server.WaitQueries(t, before+1)
			server.SetHandler(nil)
			u.Reset()
			asking.Wait()
			if s := u.Status(); s.Queries != 3 || s.Failures != 0 {
				t.Errorf("status %+v", s)
			}
		})
	}
}

func TestResetEndsAPause(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.DoH, dnstest.WithHeader("Retry-After", "60", dnstest.HTTPStatus(429)))
	u := openUpstream(t, server.URL(), Options{Roots: dnstest.Roots()})
	if askWithin(dnstest.Timeout, u, "a.test.") == nil {
		t.Fatal("a refused query was answered")
	}
	dnstest.Eventually(t, "it is down", func() bool { return u.Status().State == Down })
	server.SetHandler(nil)
	u.Reset()
	if s := u.Status(); s != (Status{Queries: 1, Failures: 1}) {
		t.Errorf("status %+v", s)
	}
	wantEcho(t, u, "a.test.")
}

func TestResetEndsAnEDNSDowngrade(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.UDP, nil)
	u := openUpstream(t, server.URL(), Options{})
	u.server().edns.downgrade()
	u.Reset()
	if wantEcho(t, u, "a.test."); server.Queries()[0].Msg.IsEdns0() == nil {
		t.Error("the query went without EDNS")
	}
}

func TestResetLooksTheHostUpAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hostIP atomic.Pointer[string] // nil while the network is silent
		u := openUpstream(t, "tcp://dns.test", Options{
			Bootstrap: []Address{mustParse(t, "network")},
			Network: networkFunc(func(ctx context.Context, query []byte) ([]byte, error) {
				ip, m := hostIP.Load(), dnstest.Unpack(query)
				if ip == nil {
					<-ctx.Done()
					return nil, ctx.Err()
				}
				if m.Question[0].Qtype != dns.TypeA {
					return dnstest.Pack(dnstest.NewReply(m)), nil
				}
				return dnstest.Pack(dnstest.NewReply(m, "@ 3600 A "+*ip)), nil
			}),
		})
		started := time.Now()
		moveTo := func(ip *string, want string) {
			t.Helper()
			hostIP.Store(ip)
			u.Reset()
			synctest.Wait()
			if got := firstAddress(t, u.server().dialer); got != want || time.Since(started) > 0 {
				t.Errorf("got %s after %v, want %s at once", got, time.Since(started), want)
			}
		}
		moveTo(new("192.0.2.1"), "192.0.2.1")
		moveTo(nil, "192.0.2.1")
		moveTo(new("192.0.2.2"), "192.0.2.2") // the silent look-up is not waited for
	})
}

func TestResetBesideClose(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.TCP, nil)
	u := openUpstream(t, server.URL(), Options{})
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for {
				err := askWithin(dnstest.Timeout, u, "a.test.")
				if u.Reset(); err != nil {
					if !errors.Is(err, net.ErrClosed) {
						t.Error(err)
					}
					return
				}
			}
		})
	}
	server.WaitQueries(t, 50)
	u.Close()
	all.Wait()
	server.WaitUntil(t, func(s dnstest.Stats) bool { return s.Open() == 0 })
}
