package network

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/network/links"
	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A Link is one network that the machine is on, with the way to its name servers.
type Link struct {
	links.Link
	Claims Domains
	// Local are those of its servers that are on the network itself. DHCP may also
	// name a resolver out on the Internet, which can know no private name.
	Local []netip.AddrPort

	servers      transport.Transport
	localServers transport.Transport // nil if Local is empty
}

// openLink leaves out a server that it cannot use, and returns why. The link is
// nil if none is left.
func openLink(offered links.Link, opts transport.Options) (_ *Link, firstErr error) {
	l := &Link{Link: offered, Claims: classify(offered.Domains, offered.VPN)}
	var all, local []transport.Transport
	for _, server := range offered.Servers {
		upstream, err := openServer(server, opts)
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			continue
		}
		if all = append(all, upstream); l.isLocal(server.Addr().WithZone("")) {
			local, l.Local = append(local, upstream), append(l.Local, server)
		}
	}
	if len(all) == 0 {
		return nil, firstErr
	}
	inOrder := transport.GroupOptions{Strategy: transport.Ordered}
	if l.servers = transport.NewGroup(all, inOrder); len(local) > 0 {
		l.localServers = transport.NewGroup(local, inOrder)
	}
	return l, firstErr
}

func openServer(server netip.AddrPort, opts transport.Options) (*transport.Upstream, error) {
	addr, err := transport.ParseAddress(server.String())
	if err != nil {
		return nil, err
	}
	return transport.New(addr, opts)
}

// isLocal reports whether ip is on the link, or in a range that the Internet does not route.
func (l *Link) isLocal(ip netip.Addr) bool {
	return addrclass.IsPrivate(ip) || addrclass.HasLocalReverseZone(netip.PrefixFrom(ip, ip.BitLen())) ||
		slices.ContainsFunc(l.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(ip) })
}

// sent reports whether the query of ctx came from one of the link's servers. The
// others are then spared too, as they are likely to forward to the relay as well.
func (l *Link) sent(ctx context.Context) bool {
	return slices.ContainsFunc(l.Servers, func(server netip.AddrPort) bool { return loop.SentBy(ctx, server.Addr()) })
}
