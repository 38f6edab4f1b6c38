// Package exchange holds what every protocol needs to send one query and judge
// its reply: padding, matching, the retransmission time-out, and errors.
package exchange

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Transport is a transport.Transport whose Exchange also ends with a second
// context. A group cancels abort when another upstream has answered. Keeping it
// apart from ctx saves deriving a context for every query.
type Transport interface {
	Exchange(ctx, abort context.Context, query []byte) ([]byte, error)
	Close() error
}

// A ReadyKeeper is a Transport that can open a connection before a query needs it.
type ReadyKeeper interface {
	// KeepReady has it keep one open for d from now. It does not wait.
	KeepReady(d time.Duration)
}

// ProbeQuery tests whether a server replies. It asks for the root's name
// servers, which every resolver has cached.
var ProbeQuery = wire.Question{Name: wire.Name{0}, Type: wire.TypeNS}.AppendQuery(nil)

// WithAbort returns a context that ends when either ctx or abort does.
func WithAbort(ctx, abort context.Context) (_ context.Context, release func()) {
	if abort.Done() == nil {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(abort, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
