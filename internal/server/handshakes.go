package server

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"

	"github.com/quic-go/quic-go"
)

var errTooManyHandshakes = errors.New("too many handshakes")

// A handshakeTable limits the QUIC handshakes in progress. They stay out of the connTable
// until they complete, because their source addresses may be spoofed, and a spoofed packet
// must not evict a real connection.
type handshakeTable struct {
	mu        sync.Mutex
	count     int
	perClient map[netip.Addr]int // unverified addresses all count under the zero address
}

type handshakeKey struct{}

// isBusy reports whether new clients have to prove their address with a Retry.
func (t *handshakeTable) isBusy(net.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.count >= retryHandshakes
}

// begin counts a handshake until ctx ends, or until endHandshake is called with the
// context that begin returns.
func (t *handshakeTable) begin(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	var client netip.Addr
	if info.AddrVerified {
		client = clientOf(info.RemoteAddr.String()).Addr()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.count >= maxHandshakes || info.AddrVerified && t.perClient[client] >= retryHandshakes {
		return nil, errTooManyHandshakes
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
