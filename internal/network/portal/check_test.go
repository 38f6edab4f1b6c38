package portal

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

func connect(t *testing.T, server *dnstest.Server, opts transport.Options) *transport.Upstream {
	t.Helper()
	addr, err := transport.ParseAddress(server.URL())
	if err != nil {
		t.Fatal(err)
	}
	upstream, err := transport.New(addr, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { upstream.Close() })
	return upstream
}

func TestProbeOfRealUpstreams(t *testing.T) {
	for name, handler := range map[string]dnstest.Handler{
		"REFUSED":  dnstest.Rcode(dns.RcodeRefused),
		"SERVFAIL": dnstest.Rcode(dns.RcodeServerFailure),
		"429":      dnstest.HTTPStatus(http.StatusTooManyRequests),
		"502":      dnstest.HTTPStatus(http.StatusBadGateway),
		"web page": dnstest.HTML,
	} {
		t.Run(name, func(t *testing.T) {
			server := dnstest.Start(t, dnstest.DoH, handler)
			group := transport.NewGroup([]transport.Transport{connect(t, server, transport.Options{Roots: dnstest.Roots()})}, transport.GroupOptions{})
			if err := probe(t.Context(), group, dnstest.Timeout); err != nil {
				t.Errorf("with a good certificate: %v", err)
			}
			if probe(t.Context(), connect(t, server, transport.Options{}), dnstest.Timeout) == nil {
				t.Error("reached with a bad certificate")
			}
		})
	}
}

func TestCheckOverSockets(t *testing.T) {
	var signedIn atomic.Bool
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(r.Cookies()) > 0 || r.Header.Get("Authorization") != "" {
			t.Errorf("the request has the header %v", r.Header)
		}
		http.SetCookie(w, &http.Cookie{Name: "session", Value: "1"})
		switch {
		case signedIn.Load():
			w.WriteHeader(http.StatusNoContent)
		case r.Host == checkURL.Host:
			http.Redirect(w, r, "http://guest:pw@gw.hotel.co.uk/?mac=1", http.StatusFound)
		case r.Host == "gw.hotel.co.uk":
			fmt.Fprint(w, `<meta http-equiv="refresh" content="0; url=http://a.hop.example/">`)
		default: // on and on, to a new domain each time
			http.Redirect(w, r, "http://a.x"+r.Host[2:], http.StatusFound)
		}
	}))
	defer web.Close()
	network := connect(t, dnstest.Start(t, dnstest.UDP, dnstest.Echo), transport.Options{})
	m := New(Options{Network: network, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, web.Listener.Addr().String())
	}})
	defer m.Stop()
	m.Use(Upstreams{Default: connect(t, dnstest.Start(t, dnstest.DoT, dnstest.Echo), transport.Options{})})
	m.Moved()

	dnstest.Eventually(t, "the redirects are followed", func() bool { return len(m.Status().Domains) == maxDomains })
	got := m.Status()
	if got.State != Portal || got.SignInPage != "http://gw.hotel.co.uk/?mac=1" || fmt.Sprint(got.Domains) != "[hotel.co.uk hop.example xhop.example xxhop.example]" {
		t.Errorf("got %s, %s, %s", got.State, got.SignInPage, got.Domains)
	}
	signedIn.Store(true)
	dnstest.Eventually(t, "the portal is gone", func() bool { return m.Status().State == Offline })
}

// The world's dialer only notes an address, so nothing here opens a socket.
func TestPortalCannotAimTheRelay(t *testing.T) {
	for _, host := range []string{
		"127.0.0.1", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0", "[::]", "224.0.0.1", "[fe80::1]",
		"169.254.169.254", "[fd00:ec2::254]", "100.100.100.200", "[64:ff9b::a9fe:a9fe]", "loopback.example",
	} {
		inBubble(t, host, func(t *testing.T) {
			w := newWorld(t, refused, "HTTP/1.1 302 Found\r\nLocation: http://"+host+":81/\r\n\r\n")
			w.network.set(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
				if query.Question[0].Name == checkName {
					return answer("10.0.0.1")(ctx, query)
				}
				return answer("127.0.0.1")(ctx, query)
			})
			w.settle(Portal)
			if got := slices.Compact(w.dialed()); !slices.Equal(got, []string{"10.0.0.1:80"}) {
				t.Errorf("dialed %q", got)
			}
		})
	}
}

func TestNetworkOnLoopbackMayHaveItsPortalThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, refused, toSignIn)
		w.network.set(answer("127.0.0.1"))
		w.settle(Offline)
		w.Stop()

		w = newWorld(t, refused, toSignIn)
		w.network.name, w.network.does = "udp://127.0.0.1:5353", answer("127.0.0.1")
		w.settle(Portal)
		f := &fetcher{opts: w.opts}
		if f.onLoopback.Store(true); f.mayDial(netip.MustParseAddr("169.254.169.254")) {
			t.Error("the exception covers more than loopback")
		}
	})
}

func TestCheckIsBounded(t *testing.T) {
	inBubble(t, "a silent server", func(t *testing.T) {
		client, server := net.Pipe()
		defer server.Close()
		dial := func(context.Context, string, string) (net.Conn, error) { return client, nil }
		f, started := &fetcher{opts: New(Options{Network: &fake{does: working}, Dial: dial}).opts}, time.Now()
		if _, err := f.fetch(t.Context(), checkURL); err == nil || time.Since(started) != fetchTimeout {
			t.Errorf("got %v after %s", err, time.Since(started))
		}
	})
	inBubble(t, "a huge header", func(t *testing.T) {
		newWorld(t, refused, strings.Replace(toSignIn, "/in", "/"+strings.Repeat("x", maxHeaderSize), 1)).settle(Offline)
	})
	inBubble(t, "no reply to AAAA", func(t *testing.T) {
		w := newWorld(t, refused, toSignIn)
		w.network.set(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			if query.Question[0].Qtype == dns.TypeAAAA {
				return silent(ctx, query)
			}
			return working(ctx, query)
		})
		w.settle(Portal)
	})
}
