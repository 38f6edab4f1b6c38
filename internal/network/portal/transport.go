package portal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// A listed name is late after lateAfter. During an outage it has an answer or an
	// error by listedTimeout, so that its client has either within 2 s.
	lateAfter     = 200 * time.Millisecond
	listedTimeout = 1900 * time.Millisecond
)

var errPortal = errors.New("not sent, because this network wants a sign-in; run `dnsrelay portal` to see its page")

// Wrap returns a Transport that asks next, the default upstreams with their
// fallback, unless the state says otherwise. Closing it closes next.
func (m *Monitor) Wrap(next transport.Transport) transport.Transport { return &step{m, next} }

type step struct {
	*Monitor
	next transport.Transport
}

func (s *step) Close() error { return s.next.Close() }

func (s *step) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	var q wire.Query
	v := s.current.Load()
	v.inquiry.keepAwake()
	switch letThrough := q.Parse(query) && v.letsThrough(q.Question().Name); {
	case letThrough:
		res := s.askListed(ctx, v, query)
		if res.err != nil && v.stay.Err() != nil && ctx.Err() == nil {
			return s.Exchange(ctx, query) // systems run their check just as the network changes
		}
		return res.deliver(ctx)
	case v.isOpen():
		return s.askNetwork(ctx, query).deliver(ctx)
	case v.State != Portal:
		return s.askUpstream(ctx, query)
	case v.upstreams.Fallback != nil:
		return askProvisionally(ctx, v.upstreams.Fallback, query).deliver(ctx)
	}
	return nil, errPortal
}

// askUpstream asks next, and tells the Monitor what that shows.
func (s *step) askUpstream(ctx context.Context, query []byte) ([]byte, error) {
	trace := transport.ContextTrace(ctx)
	if trace == nil {
		trace = new(transport.Trace)
		ctx = transport.WithTrace(ctx, trace)
	}
	sent := s.current.Load()
	reply, err := s.next.Exchange(ctx, query)
	switch {
	case err == nil && !trace.Provisional:
		s.reached(sent)
	case !errors.Is(ctx.Err(), context.Canceled): // an error may be the fallback's, so even a response proves nothing
		s.doubt()
	}
	return reply, err
}

// askListed asks for a name that may go to the network, but only during an outage.
func (s *step) askListed(ctx context.Context, v *view, query []byte) result {
	deadline := time.Now().Add(listedTimeout)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(v.stay, cancel)()
	query = slices.Clone(query) // the slower exchange outlives this call
	upstream := &attempt{ask: func() result { return traced(ctx, s.askUpstream, query) }}
	if v.State == Online && !s.awaitOutage(ctx, upstream) {
		return upstream.wait()
	}

	bounded, release := context.WithDeadline(ctx, deadline)
	defer release()
	network := &attempt{ask: func() result { return s.askNetwork(bounded, query) }}
	network.start()
	// A fallback may work where the network's servers do not, but not behind a portal.
	var late <-chan time.Time
	if v.State == Offline {
		late = time.After(lateAfter)
	}
	for network.pending() || upstream.pending() && bounded.Err() == nil {
		var expired <-chan struct{}
		if !network.pending() {
			expired = bounded.Done()
		}
		select {
		case res := <-network.done:
			if network.finish(res); res.isAnswer() {
				return res
			}
			if v.State == Offline {
				upstream.start()
			}
		case res := <-upstream.done:
			if upstream.finish(res); res.isFinal() {
				return res
			}
		case <-late:
			upstream.start()
		case <-expired:
		}
	}
	if upstream.result.isAnswer() {
		return upstream.result
	}
	return network.result
}

// awaitOutage starts upstream, and reports whether the Monitor finds an outage
// before that has a final reply.
func (s *step) awaitOutage(ctx context.Context, upstream *attempt) bool {
	upstream.start()
	select {
	case res := <-upstream.done:
		if upstream.finish(res); res.isFinal() {
			return false
		}
	case <-time.After(lateAfter):
	}
	for ctx.Err() == nil {
		stay, q := s.current.Load().stay, s.doubt()
		if q == nil {
			break
		}
		select {
		case res := <-upstream.done:
			if upstream.finish(res); res.isFinal() {
				return false
			}
		case <-time.After(time.Until(q.started.Add(urgentVerdict))):
			s.unreachable(q, errSilent)
		case <-q.failed:
		case <-q.ctx.Done():
		case <-ctx.Done():
		}
		if q.ctx.Err() != nil && s.current.Load().stay == stay {
			break // the upstream replies, so the name is at fault
		}
		if s.current.Load().State != Online {
			return true
		}
	}
	return false
}

// askNetwork sends query to the network's servers, in the clear.
func (m *Monitor) askNetwork(ctx context.Context, query []byte) result {
	res := askProvisionally(ctx, m.opts.Network, query)
	if res.err != nil {
		res.err = fmt.Errorf("no default upstream can be reached, and the network's servers failed: %w", res.err)
	}
	res.trace.AllowPrivate = true
	if res.trace.Upstream == "" {
		res.trace.Upstream = "network"
	}
	return res
}

func askProvisionally(ctx context.Context, t transport.Transport, query []byte) result {
	res := traced(ctx, t.Exchange, query)
	if res.err == nil {
		res.reply, res.err = shorten(res.reply)
	}
	res.trace.Provisional = true
	return res
}
