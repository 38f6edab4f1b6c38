package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/protocol"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

// An Upstream is the [Transport] to one server.
type Upstream struct {
	name     string
	dialer   *dialer
	protocol exchange.Transport
	edns     *ednsFallback
	health   *health
}

// New returns the transport to addr. It opens no connection until the first
// exchange, and fails if addr is known to be one for which opts.IsSelf holds.
func New(addr Address, opts Options) (*Upstream, error) {
	if addr == (Address{}) {
		return nil, errors.New("the upstream's address is empty")
	}
	for _, a := range append([]Address{addr}, opts.Bootstrap...) {
		if isOwnAddress(a, opts) {
			return nil, fmt.Errorf("%s is the relay's own address, so queries would loop: name another server", a)
		}
	}
	if opts.Proxy != nil {
		if err := opts.Proxy.refuses(addr, opts); err != nil {
			return nil, err
		}
	}
	u := &Upstream{name: addr.String(), dialer: newDialer(addr, opts)}
	var err error
	u.protocol, err = addr.protocol().New(protocol.Config{
		Name: u.name, URL: addr.url(), Dialer: &u.dialer.Dialer,
		Identity: socket.Identity{Name: addr.host, Roots: opts.Roots, Pins: addr.pins},
		DoHConns: opts.DoHConns, SourcePort: opts.SourcePort, OnPacket: opts.OnPacket,
	})
	if err != nil {
		return nil, err
	}
	u.edns = newEDNSFallback(u.send, routerTest(addr, u.dialer))
	u.health = newHealth(u.name, u.probe, opts.Logger)
	return u, nil
}

// String returns the upstream's address, without credentials or a private path.
func (u *Upstream) String() string { return u.name }

// Exchange implements [Transport]. The query must have one question and at most
// [wire.MaxQuerySize] bytes. A reply with an error code is a reply, not an
// error. Errors name the upstream, and are fit to show to a client.
func (u *Upstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return u.ask(ctx, context.Background(), query).deliver(ctx)
}

// ask is Exchange, but leaves the caller's [Trace] alone. It also gives up when abort
// ends, which is how a group says that another upstream has answered.
func (u *Upstream) ask(ctx, abort context.Context, query []byte) result {
	if !isSendable(query) {
		return result{err: fmt.Errorf("%s: a query must have a question and at most %d bytes", u.name, wire.MaxQuerySize)}
	}
	if err := ctx.Err(); err != nil {
		return result{err: u.explain(err)}
	}
	started := time.Now()
	res := classify(u.edns.exchange(ctx, abort, query))
	u.health.record(query, started, res)
	if res.trace.Upstream = u.name; res.err != nil {
		res.reply, res.err = nil, u.explain(res.err)
	}
	return res
}

// probe sends a query of our own, which tests whether the server still replies.
func (u *Upstream) probe(ctx context.Context, query []byte) ([]byte, error) {
	return u.edns.exchange(ctx, context.Background(), query)
}

func (u *Upstream) send(ctx, abort context.Context, query []byte) ([]byte, error) {
	reply, err := u.protocol.Exchange(ctx, abort, query)
	// A query that times out while the proxy is still being dialed would
	// otherwise look like a silent upstream.
	if t := u.dialer.tunnel; t != nil && errors.Is(err, context.DeadlineExceeded) && t.opening.Load() > 0 {
		err = t.handshakeFailure(err)
	}
	return reply, err
}

// Close implements [Transport].
func (u *Upstream) Close() error {
	u.health.close()
	u.edns.close()
	err := u.protocol.Close()
	u.dialer.close()
	return err
}

func isSendable(query []byte) bool {
	return len(query) > wire.HeaderSize && len(query) <= wire.MaxQuerySize
}

// explain puts the upstream's name before err.
func (u *Upstream) explain(err error) error {
	return exchange.Explain(u.name+": "+exchange.Describe(err), err)
}
