package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
)

// A networkFunc is an [Options.Network], which no upstream may close.
type networkFunc func(ctx context.Context, query []byte) ([]byte, error)

func (f networkFunc) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return f(ctx, query)
}
func (networkFunc) Close() error { panic("Options.Network was closed") }

func echoNetwork(_ context.Context, query []byte) ([]byte, error) {
	return dnstest.Pack(dnstest.EchoReply(dnstest.Unpack(query))), nil
}

func TestNetworkAddress(t *testing.T) {
	addr := mustParse(t, " NetWork ")
	if _, isIP := addr.AddrPort(); !addr.IsNetwork() || addr.String() != "network" || isIP {
		t.Errorf("parsed as %#v", addr)
	}
	if host := mustParse(t, "udp://network"); host.IsNetwork() || host.Host() != "network" || host.Fingerprint() == addr.Fingerprint() {
		t.Errorf("udp://network parsed as %#v", host)
	}
	proxy, _ := ParseProxy("socks5://127.0.0.1")
	for want, opts := range map[string]Options{"Options.Network": {}, "needs UDP": {Network: networkFunc(echoNetwork), Proxy: proxy}} {
		if _, err := New(addr, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
	if _, err := New(mustParse(t, "tls://dns.test"), Options{Bootstrap: []Address{addr}}); err == nil {
		t.Error("a bootstrap without Options.Network was accepted")
	}
}

func TestNetworkUpstream(t *testing.T) {
	var asked int
	u := openUpstream(t, "network", Options{
		IsSelf: func(netip.AddrPort) bool { return true },
		Network: networkFunc(func(ctx context.Context, query []byte) ([]byte, error) {
			asked++
			*ContextTrace(ctx) = Trace{Upstream: "udp://192.0.2.1", Provisional: true}
			return dnstest.Pack(new(dns.Msg).SetRcode(dnstest.Unpack(query), dns.RcodeFormatError)), nil
		}),
	})
	var trace Trace
	if _, err := u.Exchange(WithTrace(t.Context(), &trace), dnstest.PackQuery("a.test.", dns.TypeA)); err != nil || asked != 1 {
		t.Errorf("asked %d times after FORMERR, with error %v", asked, err)
	}
	if s := u.Status(); trace != (Trace{Upstream: "network", Provisional: true}) || s.Queries != 1 || s.Failures != 1 {
		t.Errorf("trace %+v, status %+v", trace, s)
	}
}

func TestNetworkAsBootstrap(t *testing.T) {
	network := &mappedNetwork{servers: map[string]*dnstest.Server{dnstest.EchoIPv4: dnstest.Start(t, dnstest.DoT, nil)}}
	opts := network.options("")
	opts.Network, opts.Bootstrap = networkFunc(echoNetwork), []Address{mustParse(t, "network")}
	wantEcho(t, openUpstream(t, "tls://dns.test", opts), "a.test.")
}

func TestResetAndCloseEndAnExchangeWithTheNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked atomic.Int32
		u := openUpstream(t, "network", Options{Network: networkFunc(func(ctx context.Context, _ []byte) ([]byte, error) {
			asked.Add(1)
			<-ctx.Done()
			return nil, ctx.Err()
		})})
		ended := make(chan error)
		go func() { ended <- askWithin(time.Hour, u, "a.test.") }()
		synctest.Wait()
		u.Reset()
		synctest.Wait()
		u.Close()
		if err := <-ended; !errors.Is(err, net.ErrClosed) || asked.Load() != 2 {
			t.Errorf("asked %d times, and ended with %v", asked.Load(), err)
		}
	})
}

func TestQueryFromTheNetworkIsNeitherCountedNorCopiedThere(t *testing.T) {
	router := netip.MustParseAddr("192.168.1.1")
	for _, strategy := range []Strategy{Fastest, Ordered, Parallel} {
		synctest.Test(t, func(t *testing.T) {
			network := openUpstream(t, "network", Options{Network: networkFunc(func(ctx context.Context, query []byte) ([]byte, error) {
				if !loop.SentBy(ctx, router) {
					t.Errorf("strategy %d sent the router %v", strategy, dnstest.Unpack(query).Question)
				}
				return nil, loop.ErrSentBack
			})})
			other := openUpstream(t, "network", Options{Network: networkFunc(echoNetwork)})
			group := NewGroup([]Transport{network, other}, GroupOptions{Strategy: strategy})
			for range 100 {
				if _, err := group.Exchange(loop.WithSender(t.Context(), router), dnstest.PackQuery("a.test.", dns.TypeA)); err != nil {
					t.Fatal(err)
				}
				time.Sleep(time.Second)
			}
			if s := network.Status(); s != (Status{}) {
				t.Errorf("strategy %d left the status %+v", strategy, s)
			}
		})
	}
}

func TestIPv4IsDialedThroughNAT64(t *testing.T) {
	const embedded = "64:ff9b::c000:201"
	throughNAT64 := func(server *dnstest.Server) Options {
		opts := (&mappedNetwork{servers: map[string]*dnstest.Server{embedded: server}}).options("")
		opts.NAT64 = func() netip.Prefix { return netip.MustParsePrefix("64:ff9b::/96") }
		return opts
	}
	for _, protocol := range dnstest.Protocols {
		t.Run(string(protocol), func(t *testing.T) {
			server := dnstest.StartWith(t, dnstest.Options{Protocol: protocol, Certificate: dnstest.DefaultCA().Issue("192.0.2.1")})
			wantEcho(t, openUpstream(t, server.URLWithHost("192.0.2.1"), throughNAT64(server)), "a.test.")
		})
	}
	t.Run("bootstrap", func(t *testing.T) {
		opts := throughNAT64(dnstest.Start(t, dnstest.UDP, nil))
		opts.Bootstrap = []Address{mustParse(t, "192.0.2.1")}
		wantEcho(t, openUpstream(t, "tcp://dns.test", opts), "a.test.")
	})
	t.Run("proxy", func(t *testing.T) {
		proxy, opts := dnstest.StartProxy(t, "socks5", ""), throughNAT64(nil)
		opts.Proxy, _ = ParseProxy("socks5://192.0.2.1")
		opts.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			if addr.Addr().String() != embedded {
				return nil, syscall.ENETUNREACH
			}
			return new(net.Dialer).DialContext(ctx, network, proxy.Addr().String())
		}
		wantEcho(t, openUpstream(t, dnstest.Start(t, dnstest.DoT, nil).URL(), opts), "a.test.")
	})
}
