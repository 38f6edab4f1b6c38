package network

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/network/links"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const router, vpnServer, publicResolver = "192.168.1.1", "10.8.0.1", "8.8.8.8"

func link(name, subnet, domains string, servers ...string) links.Link {
	l := links.Link{Name: name, VPN: name == "vpn", Domains: mustParse(domains), Subnets: []netip.Prefix{netip.MustParsePrefix(subnet)}}
	for _, server := range servers {
		l.Servers = append(l.Servers, netip.AddrPortFrom(netip.MustParseAddr(server), 53))
	}
	return l
}

// A world is a network whose servers are all on loopback, behind an injected dialer.
type world struct {
	*Network
	t       *testing.T
	servers map[string]*dnstest.Server
}

func newWorld(t *testing.T, offered ...links.Link) *world {
	w := &world{t: t, servers: map[string]*dnstest.Server{}}
	for _, ip := range []string{router, vpnServer, publicResolver} {
		w.servers[ip] = dnstest.Start(t, dnstest.UDP, dnstest.Echo)
	}
	w.Network = newNetwork(links.Snapshot{Links: offered}, transport.Options{
		Dial: func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, w.servers[addr.Addr().String()].Addr().String())
		},
	})
	t.Cleanup(w.close)
	return w
}

// want asks for name, and checks the reply's code and who alone has heard of it.
func (w *world) want(ctx context.Context, to transport.Transport, name string, rcode int, heardBy string) (trace transport.Trace) {
	w.t.Helper()
	reply, err := to.Exchange(transport.WithTrace(ctx, &trace), dnstest.PackQuery(name, dns.TypeA))
	if err != nil {
		w.t.Fatalf("%s: %v", name, err)
	}
	if got := dnstest.Parse(w.t, reply).Rcode; got != rcode {
		w.t.Errorf("%s: rcode %d, want %d", name, got, rcode)
	}
	for ip, server := range w.servers {
		if heard := slices.ContainsFunc(server.Queries(), func(q *dnstest.Query) bool { return q.Name() == name }); heard != (ip == heardBy) {
			w.t.Errorf("%s: heard by %s is %t", name, ip, heard)
		}
	}
	return trace
}

func upstream(t *testing.T, h dnstest.Handler) transport.Transport {
	addr, err := transport.ParseAddress(dnstest.Start(t, dnstest.TCP, h).URL())
	if err != nil {
		t.Fatal(err)
	}
	u, err := transport.New(addr, transport.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { u.Close() })
	return u
}

func TestPrivateNameGoesToTheLinkThatOwnsIt(t *testing.T) {
	w := newWorld(t, link("vpn", "10.8.0.0/24", "corp corp.example.org", vpnServer),
		link("lan", "192.168.1.0/24", "fritz.box git.corp git.corp.example.org", router))
	for name, server := range map[string]string{
		"nas.": router, "nas.fritz.box.": router, "printer.lan.": router, "10.1.168.192.in-addr.arpa.": router,
		"wiki.corp.": vpnServer, "a.git.corp.": vpnServer, "git.corp.example.org.": vpnServer, "10.0.8.10.in-addr.arpa.": vpnServer,
	} {
		w.want(t.Context(), w.Private(nil), name, dns.RcodeSuccess, server)
	}
}

func TestResolverOnTheInternetHearsOnlyOfWhatItsLinkClaims(t *testing.T) {
	w := newWorld(t, link("lan", "192.168.1.0/24", "campus", publicResolver))
	w.want(t.Context(), w.Private(nil), "printer.lan.", dns.RcodeNameError, "")
	w.want(t.Context(), w.Private(upstream(t, dnstest.Echo)), "nas.", dns.RcodeSuccess, "")
	w.want(t.Context(), w.Private(nil), "wiki.campus.", dns.RcodeSuccess, publicResolver)

	w = newWorld(t, link("lan", "192.168.1.0/24", "", publicResolver, router))
	w.want(t.Context(), w.Private(nil), "printer.lan.", dns.RcodeSuccess, router)

	w = newWorld(t, link("lan", "192.168.1.0/24", "lan", publicResolver, router))
	w.want(t.Context(), w.Private(nil), "printer.lan.", dns.RcodeSuccess, router)
}

func TestQueryIsNotSentBackToItsServer(t *testing.T) {
	w := newWorld(t, link("lan", "192.168.1.0/24", "example.com", router), link("vpn", "10.8.0.0/24", "corp", vpnServer))
	ctx := loop.WithSender(t.Context(), netip.MustParseAddr(router))
	if trace := w.want(ctx, w.Private(nil), "nas.lan.", dns.RcodeNameError, ""); !trace.Provisional {
		t.Error("the NXDOMAIN would be kept for other clients")
	}
	w.want(ctx, w.Private(nil), "wiki.corp.", dns.RcodeSuccess, vpnServer)
	w.want(ctx, w.Search(upstream(t, dnstest.Rcode(dns.RcodeNameError))), "a.example.com.", dns.RcodeNameError, "")
	if _, err := transportFunc(w.askAny).Exchange(ctx, dnstest.PackQuery("a.test.", dns.TypeA)); err == nil {
		t.Error("the word network led back to the router")
	}
}

func TestPublicSearchDomainIsAskedOnlyAfterNXDOMAIN(t *testing.T) {
	w := newWorld(t, link("lan", "192.168.1.0/24", "office.example.net com", router))
	unknown := dnstest.Rcode(dns.RcodeNameError)
	danglingAlias := dnstest.Edit(dnstest.Answer("@ 60 CNAME gone.example."), func(m *dns.Msg) { m.Rcode = dns.RcodeNameError })
	blocked := dnstest.Edit(unknown, func(m *dns.Msg) {
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeBlocked}}
	})
	ask := func(h dnstest.Handler, name string, rcode int, heardBy string) transport.Trace {
		t.Helper()
		return w.want(t.Context(), w.Search(upstream(t, h)), name, rcode, heardBy)
	}
	ask(dnstest.Echo, "www.office.example.net.", dns.RcodeSuccess, "")
	ask(dnstest.Rcode(dns.RcodeServerFailure), "broken.office.example.net.", dns.RcodeServerFailure, "")
	ask(danglingAlias, "alias.office.example.net.", dns.RcodeNameError, "")
	ask(blocked, "ads.office.example.net.", dns.RcodeNameError, "")
	ask(unknown, "typo.com.", dns.RcodeNameError, "")
	if trace := ask(unknown, "wiki.office.example.net.", dns.RcodeSuccess, router); !trace.AllowPrivate || trace.Upstream != "udp://"+router {
		t.Errorf("trace %+v", trace)
	}
	validated := transportFunc(func(ctx context.Context, _ *wire.Query, query []byte) ([]byte, error) {
		transport.ContextTrace(ctx).Validated = true
		return upstream(t, unknown).Exchange(ctx, query)
	})
	if w.want(t.Context(), w.Search(validated), "intranet.office.example.net.", dns.RcodeSuccess, router).Validated {
		t.Error("the router's AD would be believed")
	}
	w.servers[router].SetHandler(dnstest.Rcode(dns.RcodeRefused))
	if trace := ask(unknown, "mail.office.example.net.", dns.RcodeNameError, router); !trace.Provisional {
		t.Error("the NXDOMAIN would outlast the router's fault")
	}
}
