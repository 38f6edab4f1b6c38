package transport

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A mappedNetwork leads chosen addresses to local servers, and no other
// anywhere. An address that is mapped to nil is a black hole.
type mappedNetwork struct {
	servers map[string]*dnstest.Server
	dialed  sync.Map // of IP addresses as text
}

func (n *mappedNetwork) options(systemServers string) Options {
	return Options{
		Roots:       dnstest.Roots(),
		nameServers: func() []netip.Addr { return addressList(systemServers) },
		Dial: func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			n.dialed.Store(addr.Addr().String(), true)
			server, mapped := n.servers[addr.Addr().String()]
			if !mapped {
				return nil, syscall.ENETUNREACH
			}
			if server == nil {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return new(net.Dialer).DialContext(ctx, network, server.Addr().String())
		},
	}
}

// hostAt answers A queries with ip, and others with nothing.
func hostAt(ip string, ttl int) dnstest.Handler {
	return byFamily(dnstest.Answer(fmt.Sprintf("@ %d A %s", ttl, ip)), dnstest.Answer())
}

func byFamily(a, aaaa dnstest.Handler) dnstest.Handler {
	return func(q *dnstest.Query) {
		if q.Msg.Question[0].Qtype == dns.TypeA {
			a(q)
		} else {
			aaaa(q)
		}
	}
}

func firstAddress(t *testing.T, d *dialer) string {
	t.Helper()
	remotes, err := d.Addresses(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return remotes[0].Addr().String()
}

func TestBootstrapSourcesInOrder(t *testing.T) {
	t.Parallel()
	network := &mappedNetwork{servers: map[string]*dnstest.Server{
		"192.0.2.1": dnstest.Start(t, dnstest.UDP, hostAt("198.51.100.1", 60)),
		"192.0.2.2": dnstest.Start(t, dnstest.UDP, hostAt("198.51.100.2", 60)),
		"192.0.2.3": dnstest.Start(t, dnstest.UDP, byFamily(hostAt("198.51.100.3", 60), dnstest.Drop)),
		"1.0.0.1": dnstest.StartWith(t, dnstest.Options{
			Protocol: dnstest.DoH, Handler: hostAt("198.51.100.4", 60), Certificate: dnstest.DefaultCA().Issue("cloudflare-dns.com"),
		}),
	}}
	for _, c := range []struct{ name, host, table, bootstrap, system, want string }{
		{"hosts", "dns.google", "198.51.100.9", "192.0.2.1", "192.0.2.2", "198.51.100.9"},
		{"localhost", "localhost", "", "192.0.2.1", "192.0.2.2", "127.0.0.1"},
		{"bootstrap", "dns.google", "", "192.0.2.1", "192.0.2.2", "198.51.100.1"},
		{"built in", "dns.google", "", "", "192.0.2.2", "8.8.8.8"},
		{"built in after a failure", "dns.google", "", "192.0.2.99", "192.0.2.2", "8.8.8.8"},
		{"system", "dns.test", "", "", "192.0.2.99 192.0.2.2", "198.51.100.2"},
		{"one family is enough", "dns.test", "", "", "192.0.2.3", "198.51.100.3"},
		{"DoH", "dns.test", "", "", "127.0.0.53 ::1 192.0.2.53", "198.51.100.4"},
	} {
		opts := network.options(c.system)
		opts.Hosts = func(wire.Name) []netip.Addr { return addressList(c.table) }
		opts.IsSelf = func(a netip.AddrPort) bool { return a.String() == "192.0.2.53:53" }
		if c.bootstrap != "" {
			opts.Bootstrap = []Address{mustParse(t, c.bootstrap)}
		}
		if got := firstAddress(t, openUpstream(t, "udp://"+c.host, opts).server().dialer); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
	for _, ip := range []string{"127.0.0.53", "::1", "192.0.2.53"} {
		if _, asked := network.dialed.Load(ip); asked {
			t.Errorf("%s was asked, and may lead back to the relay", ip)
		}
	}
}

func TestBootstrapRefreshesAndKeepsTheLastGoodAddresses(t *testing.T) {
	t.Parallel()
	for name, ttl := range map[string]int{"on expiry": 0, "when dials fail": 3600} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := dnstest.Start(t, dnstest.UDP, dnstest.Sequence(
				hostAt("198.51.100.1", ttl), hostAt("198.51.100.1", ttl), dnstest.Rcode(dns.RcodeServerFailure)))
			network := &mappedNetwork{servers: map[string]*dnstest.Server{"192.0.2.1": server}}
			d := openUpstream(t, "tcp://dns.test", network.options("192.0.2.1")).server().dialer
			use := func() string {
				if ttl > 0 {
					_, _ = d.DialTCP(t.Context()) // fails, as nothing is mapped there
				}
				return firstAddress(t, d)
			}
			dnstest.Eventually(t, "a refresh has failed", func() bool { return use() == "198.51.100.1" && server.Stats().Queries > 4 })
			server.SetHandler(hostAt("198.51.100.2", ttl))
			dnstest.Eventually(t, "the new address is used", func() bool { return use() == "198.51.100.2" })
		})
	}
}

func TestUnusableHostNameIsExplained(t *testing.T) {
	network := &mappedNetwork{servers: map[string]*dnstest.Server{"192.0.2.1": dnstest.Start(t, dnstest.UDP, hostAt("192.0.2.53", 60))}}
	for system, want := range map[string]string{"192.0.2.99": "--bootstrap", "": "--bootstrap", "192.0.2.1": "own address"} {
		opts := network.options(system)
		opts.IsSelf = func(a netip.AddrPort) bool { return a.String() == "192.0.2.53:53" }
		err := askWithin(dnstest.Timeout, openUpstream(t, "udp://router.lan", opts), "a.test.")
		if err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 220 {
			t.Errorf("system server %q: %v", system, err)
		}
	}
	if _, asked := network.dialed.Load("1.1.1.1"); asked {
		t.Error("a private name went to a public resolver")
	}
}

func TestEveryAddressOfAHostIsTried(t *testing.T) {
	t.Parallel()
	for protocol, silent := range map[dnstest.Protocol]*dnstest.Server{dnstest.TCP: nil, dnstest.UDP: dnstest.Start(t, dnstest.UDP, dnstest.Drop)} {
		network := &mappedNetwork{servers: map[string]*dnstest.Server{"192.0.2.1": silent, "192.0.2.3": dnstest.Start(t, protocol, nil)}}
		opts := network.options("")
		opts.Hosts = func(wire.Name) []netip.Addr { return addressList("192.0.2.1 192.0.2.2 192.0.2.3 2001:db8::1") }
		wantEcho(t, openUpstream(t, string(protocol)+"://dns.test", opts), "a.test.")
	}
	got := dial.Alternate(addressList("192.0.2.1 192.0.2.2 2001:db8::1 2001:db8::2 2001:db8::3"))
	if want := addressList("192.0.2.1 2001:db8::1 192.0.2.2 2001:db8::2 2001:db8::3"); !slices.Equal(got, want) {
		t.Errorf("order %v, want %v", got, want)
	}
}

func TestEveryProtocolIsReachedByItsBootstrappedName(t *testing.T) {
	t.Parallel()
	bootstrap := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
		if wire.Type(q.Msg.Question[0].Qtype) == wire.TypeA {
			dnstest.Answer("@ 60 A 127.0.0.1")(q)
		} else {
			dnstest.Answer()(q)
		}
	})
	opts := Options{Roots: dnstest.Roots(), Bootstrap: []Address{mustParse(t, bootstrap.URL())}}
	opts.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
		if addr.Addr() != bootstrap.Addr().Addr() {
			return nil, syscall.ENETUNREACH
		}
		return new(net.Dialer).DialContext(ctx, network, addr.String())
	}
	for _, protocol := range dnstest.Protocols {
		wantEcho(t, openUpstream(t, dnstest.Start(t, protocol, nil).URLWithHost(dnstest.Hostname), opts), "a.test.")
	}
}
