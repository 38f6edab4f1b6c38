package portal

import (
	"context"
	"errors"
	"time"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// This file decides between online and offline. A failed or late query may just be a
// bad name, so it only starts a probe, and the probe decides.

const (
	// probeTimeout leaves room for a handshake on a slow link. Someone who cannot
	// wait that long takes urgentVerdict of silence for a failure.
	probeTimeout  = 3 * time.Second
	urgentVerdict = 1200 * time.Millisecond
	// minProbeGap keeps a flood of failing names from adding a flood of probes.
	minProbeGap = 200 * time.Millisecond
	// During an outage probes overlap, so that lost packets do not slow them down.
	probeInterval = time.Second
	// A machine that is offline and asks nothing for idleAfter saves its battery.
	idleAfter, idleProbeInterval = 5 * time.Minute, 30 * time.Second
)

var (
	probeQuery = wire.Question{Name: wire.Name{0}, Type: wire.TypeNS}.AppendQuery(nil)
	errSilent  = errors.New("no default upstream replies in time")
)

// An inquiry lasts from the first doubt about the upstreams until one of them
// replies or the machine moves.
type inquiry struct {
	ctx     context.Context
	cancel  context.CancelFunc
	started time.Time     // when its first probe is sent
	failed  chan struct{} // closed when the doubt turns into an outage
	awake   chan struct{} // holds a token if the machine has been in use lately
}

func (q *inquiry) end() {
	if q != nil {
		q.cancel()
	}
}

func (q *inquiry) keepAwake() {
	if q == nil {
		return
	}
	select {
	case q.awake <- struct{}{}:
	default:
	}
}

// probe returns nil if upstream responds in any way.
func probe(ctx context.Context, upstream transport.Transport, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if _, err := upstream.Exchange(ctx, probeQuery); !responded(err) {
		return err
	}
	return nil
}

// responded reports whether an exchange that ended with err got through to the
// server. One that throttles or returns an HTTP error is not behind a portal.
func responded(err error) bool {
	if err == nil {
		return true
	}
	_, ok := errors.AsType[interface {
		error
		ServerResponded()
	}](err)
	return ok
}

// reached takes in that an upstream has responded to a query sent under the view sent.
func (m *Monitor) reached(sent *view) {
	if m.current.Load().inquiry == nil {
		return
	}
	m.update(func(v *view) {
		if v.stay == sent.stay {
			m.reset(v, "a default upstream replies")
		}
	})
}

// doubt returns the inquiry in progress, and starts one if need be. It returns nil
// if there is nothing to probe.
func (m *Monitor) doubt() *inquiry {
	q := m.current.Load().inquiry
	if q == nil {
		m.update(func(v *view) {
			m.inquire(v)
			q = v.inquiry
		})
	}
	return q
}

// inquire starts an inquiry unless one is in progress. It is called with mu held.
func (m *Monitor) inquire(v *view) {
	if v.inquiry != nil || m.stopped || v.upstreams.Default == nil {
		return
	}
	q := &inquiry{started: time.Now(), failed: make(chan struct{}), awake: make(chan struct{}, 1)}
	if earliest := m.lastProbe.Add(minProbeGap); q.started.Before(earliest) {
		q.started = earliest
	}
	q.ctx, q.cancel = context.WithCancel(context.Background())
	v.inquiry = q
	m.background.Go(func() { m.keepProbing(q) })
}

func (m *Monitor) keepProbing(q *inquiry) {
	if !sleep(q.ctx, time.Until(q.started)) {
		return
	}
	m.mu.Lock()
	m.lastProbe = q.started
	m.mu.Unlock()
	for lastUse := q.started; ; {
		m.background.Go(func() { m.probeOnce(q) })
		if !sleep(q.ctx, probeInterval) {
			return
		}
		var wait time.Duration
		if v := m.current.Load(); v.State == Offline && !v.isOpen() && time.Since(lastUse) >= idleAfter {
			wait = idleProbeInterval - probeInterval
		}
		if q.awaitUse(wait) {
			lastUse = time.Now()
		}
	}
}

// awaitUse waits up to d for the machine to be in use, and reports whether it is.
func (q *inquiry) awaitUse(d time.Duration) bool {
	if d == 0 && len(q.awake) == 0 {
		return false
	}
	select {
	case <-q.awake:
		return true
	case <-time.After(max(d, probeInterval)):
	case <-q.ctx.Done():
	}
	return false
}

func (m *Monitor) probeOnce(q *inquiry) {
	sent := m.current.Load()
	if sent.inquiry != q {
		return
	}
	err := probe(q.ctx, sent.upstreams.Default, probeTimeout)
	switch {
	case err == nil:
		m.reached(sent)
	case m.current.Load().upstreams == sent.upstreams: // or else a reload has closed them
		m.unreachable(q, err)
	}
}

// unreachable takes in that a probe of q has failed.
func (m *Monitor) unreachable(q *inquiry, cause error) {
	m.update(func(v *view) {
		if v.inquiry == q {
			m.goOffline(v, cause)
		}
	})
}

// goOffline begins an outage, unless one is on. It is called with mu held, during an inquiry.
func (m *Monitor) goOffline(v *view, cause error) {
	if v.State != Online {
		return
	}
	v.State = Offline
	q := v.inquiry
	close(q.failed)
	m.opts.Logger.Warn("no default upstream can be reached: connectivity checks and time servers go to the network's servers in the clear",
		"state", Offline.String(), "error", cause)
	m.background.Go(func() { m.keepChecking(q) })
}

// sleep reports whether d has passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
