package protocol

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"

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
