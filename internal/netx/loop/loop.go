// Package loop keeps a query from going back to the name server that sent it, as
// a router does that forwards to the relay. The resolver marks such a query, and
// whatever talks to the network's servers checks the mark.
package loop

import (
	"context"
	"net/netip"
)

type senderKey struct{}

// WithSender marks the query of ctx as having come from the name server at addr.
func WithSender(ctx context.Context, addr netip.Addr) context.Context {
	return context.WithValue(ctx, senderKey{}, addr)
}

// SentBy reports whether the query of ctx came from the name server at addr.
func SentBy(ctx context.Context, addr netip.Addr) bool {
	sender, ok := ctx.Value(senderKey{}).(netip.Addr)
	return ok && sender == addr.Unmap().WithZone("")
}
