package transport

import (
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// KeepReady has an [Upstream] keep a connection open for d from now, so that a query
// need not wait for a handshake. Call it again and again while queries are likely. In a
// [Group], it applies to the members that would be asked first, and never to the fallback.
//
// It does not wait, and sends no query. It does nothing for plain UDP, for an upstream
// that is not [Up], or for any other Transport. Redials are paced, so a server that
// closes connections within seconds is not always connected.
func KeepReady(t Transport, d time.Duration) {
	switch t := t.(type) {
	case *Upstream:
		if s, ok := (*t.session.Load()).(*serverSession); ok && t.Status().State == Up {
			if keeper, ok := s.protocol.(exchange.ReadyKeeper); ok {
				keeper.KeepReady(d)
			}
		}
	case *Group:
		first, _ := t.choose()
		for _, m := range t.members {
			if m == first || t.strategy == Parallel {
				KeepReady(m.transport, d)
			}
		}
	}
}
