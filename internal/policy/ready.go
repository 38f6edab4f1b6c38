package policy

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/network/portal"
	"github.com/dnsrelay/dnsrelay/transport"
)

const (
	// readyFor outlasts the time between two calls of [resolver.Options.WhileActive].
	readyFor = 3 * time.Second
	// unusedAfter this long without a query, a route's or a client's upstreams are let go.
	unusedAfter = 10 * time.Minute
)

// A readyGroup is a group whose connection is kept ready while it is in use.
type readyGroup struct {
	counted
	isDefault bool // any client may need it at any time
	asked     atomic.Bool
	lastAsked atomic.Pointer[time.Time] // when asked was last found set, so that a query reads no clock
}

func (g *readyGroup) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	if !g.asked.Load() {
		g.asked.Store(true)
	}
	return g.counted.Exchange(ctx, query)
}

func (g *readyGroup) isInUse() bool {
	if g.asked.Swap(false) {
		g.lastAsked.Store(new(time.Now()))
	}
	last := g.lastAsked.Load()
	return g.isDefault || last != nil && time.Since(*last) < unusedAfter
}

// keptReady adds a result of [Upstreams.group] to those that keepReady sees to. It is called only while u is opened.
func (u *Upstreams) keptReady(group transport.Transport, isDefault bool) transport.Transport {
	servers, ok := group.(counted)
	if !ok {
		return nil
	}
	g := &readyGroup{counted: servers, isDefault: isDefault}
	u.ready = append(u.ready, g)
	return g
}

// keepReady is called again and again while clients are active.
func (u *Upstreams) keepReady() {
	monitor := u.Portal()
	isOnline := monitor == nil || monitor.Status().State == portal.Online
	for _, g := range u.ready {
		if g.isInUse() && isOnline {
			transport.KeepReady(g.Transport, readyFor)
		}
	}
}
