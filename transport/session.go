package transport

import (
	"context"
	"errors"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/protocol"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// A session is all that an upstream has opened and learned on one network.
// [Upstream.Reset] replaces it whole, so no part needs a way to start over.
type session interface {
	// ask gives up when ctx or abort ends, or the session is closed.
	ask(ctx, abort context.Context, query []byte) result
	close() error
}

// A serverSession talks to the server at an address.
type serverSession struct {
	dialer   *dialer
	protocol exchange.Transport
	edns     *ednsFallback
}

func newServerSession(addr Address, opts Options, b *bootstrap) (session, error) {
	s := &serverSession{dialer: newDialer(addr, opts, b)}
	var err error
	s.protocol, err = addr.protocol().New(protocol.Config{
		Name: addr.String(), URL: addr.url(), Dialer: &s.dialer.Dialer,
		Identity: socket.Identity{Name: addr.host, Roots: opts.Roots, Pins: addr.pins},
		DoHConns: opts.DoHConns, SourcePort: opts.SourcePort, OnPacket: opts.OnPacket,
	})
	if err != nil {
		return nil, err
	}
	s.edns = newEDNSFallback(s.send, routerTest(addr, s.dialer))
	return s, nil
}

func (s *serverSession) ask(ctx, abort context.Context, query []byte) result {
	return classify(s.edns.exchange(ctx, abort, query))
}

func (s *serverSession) send(ctx, abort context.Context, query []byte) ([]byte, error) {
	reply, err := s.protocol.Exchange(ctx, abort, query)
	// A query that times out while the proxy is still being dialed would
	// otherwise look like a silent upstream.
	if t := s.dialer.tunnel; t != nil && errors.Is(err, context.DeadlineExceeded) && t.opening.Load() > 0 {
		err = t.handshakeFailure(err)
	}
	return reply, err
}

func (s *serverSession) close() error {
	s.edns.close()
	return s.protocol.Close()
}
