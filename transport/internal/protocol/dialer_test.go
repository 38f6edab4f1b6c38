package protocol

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// behindBadAddresses lists three addresses before the server's: the caller's
// own, one without a route, and one that swallows everything.
func behindBadAddresses(t *testing.T) func(*Config) {
	own, unrouted, dead := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("192.0.2.2")
	hole := dnstest.Start(t, dnstest.UDP, nil)
	hole.SetSilent(true)
	return func(o *Config) {
		o.Dialer.Lookup = func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{own, unrouted, dead, netip.MustParseAddr("127.0.0.1")}, nil
		}
		o.Dialer.IsSelf = func(addr netip.AddrPort) bool { return addr.Addr() == own }
		o.Dialer.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			switch ip := addr.Addr(); {
			case ip == own:
				t.Error("the caller's own address was dialled")
				return nil, errors.New("loop")
			case ip == unrouted:
				return nil, syscall.ENETUNREACH
			case ip == dead && network == "tcp":
				<-ctx.Done()
				return nil, ctx.Err()
			case ip == dead:
				addr = hole.Addr()
			}
			return new(net.Dialer).DialContext(ctx, network, addr.String())
		}
	}
}

func TestEveryAddressIsTried(t *testing.T) {
	untrusted := failsWith("a bad certificate is not lost behind bad addresses", overTLS,
		dnstest.Options{Certificate: dnstest.NewCA().Issue(dnstest.Hostname)}, "--ca-file")
	untrusted.host, untrusted.client = dnstest.Hostname, behindBadAddresses(t)
	runConnCases(t, []connCase{
		untrusted,
		{name: "the good one is found", host: dnstest.Hostname, client: behindBadAddresses(t), run: func(r *connRig) {
			r.ask("a.example.")
		}},
	})
}

// The first of the host's two addresses is a server with a fault.
func TestAddressThatConnectsButDoesNotWork(t *testing.T) {
	behind := func(name string, needs connTraits, bad dnstest.Options, silent bool) connCase {
		return connCase{name: name, needs: needs, run: func(r *connRig) {
			opts := bad
			opts.Protocol = r.server.Protocol()
			faulty, good := dnstest.StartWith(r.T, opts), r.server.Addr()
			faulty.SetSilent(silent)
			r.transport = openTransport(r, r.server, connCase{host: dnstest.Hostname, client: func(o *Config) {
				o.Dialer.Lookup = func(context.Context, string) ([]netip.Addr, error) {
					return []netip.Addr{netip.MustParseAddr("192.0.2.1"), good.Addr()}, nil
				}
				o.Dialer.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
					if addr != good {
						addr = faulty.Addr()
					}
					return new(net.Dialer).DialContext(ctx, network, addr.String())
				}
			}})
			r.ask("a.example.")
		}}
	}
	runConnCases(t, []connCase{
		behind("another certificate", overTLS, dnstest.Options{Certificate: dnstest.NewCA().Issue("router.example")}, false),
		behind("accepts and hangs", connected, dnstest.Options{}, true),
		behind("hangs up on a query", connected, dnstest.Options{Handler: dnstest.Close}, false),
		behind("never answers", connected, dnstest.Options{Handler: dnstest.Drop}, false),
	})
}

func TestHangingHelloIsExplained(t *testing.T) {
	t.Setenv("GODEBUG", "")
	r := newRig(t, connCase{server: dnstest.Options{Protocol: dnstest.DoT}})
	r.server.SetSilent(true)
	says := func(want string, advice bool) func() bool {
		return func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			text := fmt.Sprint(r.tryWithin(ctx, "a.example."))
			return strings.Contains(text, want) && strings.Contains(text, "GODEBUG=tlsmlkem=0") == advice
		}
	}
	dnstest.Eventually(t, "the error names the hello", says("post-quantum hello", true))

	t.Setenv("GODEBUG", "tlsmlkem=0")
	r.transport = openTransport(t, r.server, connCase{})
	dnstest.Eventually(t, "the error blames the network", says("got no reply", false))
	r.server.WaitUntil(t, func(s dnstest.Stats) bool { return s.Opened >= 2 })
	if !says("got no reply", false)() {
		t.Error("the hello is still large")
	}
}
