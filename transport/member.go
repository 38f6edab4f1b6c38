package transport

import (
	"context"
	"time"
)

// A member is a Transport in a group, with what is known of it.
type member struct {
	transport Transport
	health    *health // an Upstream's own, which all of its groups share
	sampling  sampling
}

func newMember(t Transport) *member {
	if u, ok := t.(*Upstream); ok {
		return &member{transport: t, health: u.health}
	}
	return &member{transport: t, health: newHealth("", t.Exchange, nil)}
}

// ask gives up when either context ends.
func (m *member) ask(ctx, wanted context.Context, query []byte) outcome {
	if u, ok := m.transport.(*Upstream); ok {
		return u.ask(ctx, wanted, query)
	}
	ctx, release := whileWanted(ctx, wanted)
	defer release()
	started := time.Now()
	o := askTransport(ctx, m.transport, query)
	m.health.record(query, started, o)
	return o
}

// askTransport leaves the caller's trace alone, as several may run at once.
func askTransport(ctx context.Context, t Transport, query []byte) outcome {
	var trace Trace
	o := judge(t.Exchange(WithTrace(ctx, &trace), query))
	o.upstream = trace.Upstream
	return o
}
