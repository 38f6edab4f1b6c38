package relay

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// An ownDialer connects to hosts whose names it resolves through the relay's
// own resolver. The system's may point at this very relay, or be in plaintext.
type ownDialer struct {
	resolver *resolver.Resolver
	connect  func(ctx context.Context, network, address string) (net.Conn, error)
}

// dial opens a TCP connection to a HOST:PORT.
func (d ownDialer) dial(ctx context.Context, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return d.connect(ctx, "tcp", address)
	}
	addrs, err := d.resolve(ctx, host)
	if err != nil {
		return nil, fmt.Errorf("cannot resolve %s: %w", host, err)
	}
	connect := func(ctx context.Context, addr netip.Addr) (net.Conn, error) {
		return d.connect(ctx, "tcp", net.JoinHostPort(addr.String(), port))
	}
	conn, _, err := dial.Race(ctx, addrs, connect, func(late net.Conn) { late.Close() })
	return conn, err
}

// resolve returns at least one address of host, with the families taking turns.
func (d ownDialer) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	name, err := wire.ParseName(host)
	if err != nil {
		return nil, err
	}
	var v6 []netip.Addr
	var both sync.WaitGroup
	both.Go(func() { v6, _ = d.lookUp(ctx, wire.Question{Name: name, Type: wire.TypeAAAA}) }) // one cause is enough
	v4, err := d.lookUp(ctx, wire.Question{Name: name, Type: wire.TypeA})
	both.Wait()

	if len(v4)+len(v6) == 0 {
		return nil, err
	}
	return dial.Alternate(append(v4, v6...)), nil
}

// lookUp returns at least one address, or why there is none.
func (d ownDialer) lookUp(ctx context.Context, q wire.Question) ([]netip.Addr, error) {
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
