package server

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"

	"github.com/quic-go/quic-go"
)

var errHandshakes = errors.New("too many handshakes")

// A handshakeTable bounds the QUIC connections that are not yet in the connTable.
// They are kept apart because their addresses may be forged, and a forged packet
// must not cost anyone a connection.
type handshakeTable struct {
	mu        sync.Mutex
	count     int
	perClient map[netip.Addr]int // the zero address has those that are not proven
}

type handshakeKey struct{}

// isBusy reports whether new clients have to prove their address with a Retry.
func (t *handshakeTable) isBusy(net.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.count >= retryHandshakes
}

// begin counts a handshake until ctx ends, or endHandshake gets the context returned.
func (t *handshakeTable) begin(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	var client netip.Addr
	if info.AddrVerified {
		client = clientOf(info.RemoteAddr.String()).Addr()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.count >= maxHandshakes || info.AddrVerified && t.perClient[client] >= retryHandshakes {
		return nil, errHandshakes
	}
	t.count++
	t.perClient[client]++
	end := sync.OnceFunc(func() { t.end(client) })
	context.AfterFunc(ctx, end)
	return context.WithValue(ctx, handshakeKey{}, end), nil
}

func (t *handshakeTable) end(client netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count--
	if t.perClient[client]--; t.perClient[client] == 0 {
		delete(t.perClient, client)
	}
}

func endHandshake(ctx context.Context) { ctx.Value(handshakeKey{}).(func())() }
