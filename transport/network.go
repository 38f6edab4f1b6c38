package transport

import (
	"context"
	"net"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// A networkSession hands queries to [Options.Network], which sees to EDNS itself.
type networkSession struct {
	servers Transport
	open    context.Context // ends with close, since servers is not ours to close
	end     context.CancelFunc
}

func newNetworkSession(servers Transport) *networkSession {
	s := &networkSession{servers: servers}
	s.open, s.end = context.WithCancel(context.Background())
	return s
}

func (s *networkSession) ask(ctx, abort context.Context, query []byte) result {
	if s.open.Err() != nil {
		return result{err: net.ErrClosed}
	}
	ctx, release := exchange.WithAbort(ctx, abort)
	defer release()
	ctx, release = exchange.WithAbort(ctx, s.open)
	defer release()
	res := askTransport(ctx, s.servers, query)
	if res.err != nil && s.open.Err() != nil {
		return result{err: net.ErrClosed}
	}
	return res
}

func (s *networkSession) close() error {
	s.end()
	return nil
}
