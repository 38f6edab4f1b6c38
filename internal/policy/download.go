package policy

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// ListNetwork returns how lists are downloaded. Their hosts are resolved by own,
// since the system's resolver may point at this very relay, or ask in the clear.
func (g *Generation) ListNetwork(own *resolver.Resolver) lists.Network {
	direct, proxy := g.Upstreams.direct, g.Config.Proxy
	lookup := ownLookup{own}.resolve
	public := publicDialer{lookup: lookup, nat64: direct.NAT64, nearby: nearbyNetworks}
	if proxy != nil {
		public.connect = func(ctx context.Context, address string) (net.Conn, error) { return proxy.Dial(ctx, address, direct) }
		return lists.Network{Roots: direct.Roots, Dial: public.connect, DialPublic: public.dial}
	}
	public.connect = func(ctx context.Context, address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	return lists.Network{
		Roots: direct.Roots, DialPublic: public.dial,
		Dial: func(ctx context.Context, address string) (net.Conn, error) {
			return dial.TCP(ctx, address, lookup, new(net.Dialer).DialContext)
		},
		DialTLS: func(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
			return dial.TLS(ctx, address, lookup, config)
		},
	}
}

// FetchLists downloads every list at a URL once, for a generation that is not in
// force. Their hosts are resolved as they will be once it is. Each list's status has its error.
func (g *Generation) FetchLists(ctx context.Context, base resolver.Options) {
	_ = g.Lists.Fetch(ctx, g.ListNetwork(resolver.New(Options(g.Inputs(base)))))
}

// An ownLookup finds the addresses of a host through the relay's own resolver.
type ownLookup struct{ resolver *resolver.Resolver }

// resolve returns at least one address of host.
func (d ownLookup) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	name, err := wire.ParseName(host)
	if err != nil {
		return nil, fmt.Errorf("cannot resolve %s: %w", host, err)
	}
	var v6 []netip.Addr
	var both sync.WaitGroup
	both.Go(func() { v6, _ = d.lookUp(ctx, wire.Question{Name: name, Type: wire.TypeAAAA}) }) // one cause is enough
	v4, err := d.lookUp(ctx, wire.Question{Name: name, Type: wire.TypeA})
	both.Wait()

	if len(v4)+len(v6) == 0 {
		return nil, fmt.Errorf("cannot resolve %s: %w", host, err)
	}
	return append(v4, v6...), nil
}

// lookUp returns at least one address, or why there is none.
func (d ownLookup) lookUp(ctx context.Context, q wire.Question) ([]netip.Addr, error) {
	reply, miss := d.resolver.Resolve(nil, resolver.Request{Message: q.AppendQuery(nil), Stream: true, Own: true})
	if miss != nil {
		reply = miss.Finish(ctx, nil)
	}
	var response wire.Response
	if err := response.Parse(reply); err != nil {
		return nil, err
	}
	var addrs []netip.Addr
	for _, rec := range response.Records() {
		addr, ok := netip.AddrFromSlice(reply[rec.Data:rec.End])
		// A filtering upstream blocks with 0.0.0.0, which would dial this host.
		if ok && rec.Section == wire.AnswerSection && rec.Type == q.Type && !addr.IsUnspecified() {
			addrs = append(addrs, addr)
		}
	}
	switch causes := response.ExtendedErrors(); {
	case len(addrs) > 0:
		return addrs, nil
	case len(causes) > 0 && causes[0].Text != "":
		return nil, fmt.Errorf("%s: %s", response.Rcode(), causes[0].Text)
	}
	return nil, fmt.Errorf("the answer is %s, with no address", response.Rcode())
}
