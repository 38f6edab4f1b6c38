package pool

import (
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// Servers close a connection that is idle for some seconds, and the next query then
// waits for two more round trips. This file dials again ahead of that query.

const (
	// redialDelay gathers the news from connections, of which a busy one has much.
	redialDelay = 50 * time.Millisecond
	// A connection that lasts less than minUsefulLife is a setback, as is a failed dial.
	// From the second in a row, the pause before a redial doubles between these bounds.
	minUsefulLife                  = 1500 * time.Millisecond
	minRedialPause, maxRedialPause = 4 * time.Second, 2 * time.Minute
	// These bound the handshakes with a server that allows only a few idle seconds.
	redialInterval, redialBurst = 5 * time.Second, 30
)

// readiness is the part of a pool that dials ahead, under the pool's lock.
type readiness struct {
	until     time.Time     // a connection is wanted until then
	notBefore time.Time     // the end of the pause after a setback
	nextPause time.Duration // what the next setback costs
	redials   *rate.Limiter
	// listening is set while the next news from a connection is to start the timer.
	// It is used without the lock.
	listening atomic.Bool
	timer     *time.Timer
}

// KeepReady implements [exchange.ReadyKeeper]. A redial that has to wait is left to a later call.
func (p *Pool) KeepReady(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ready.timer == nil {
		p.ready.redials = rate.NewLimiter(rate.Every(redialInterval), redialBurst)
		p.ready.timer = time.AfterFunc(redialDelay, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.redialIfNeeded()
		})
	}
	p.ready.until = time.Now().Add(d)
	p.redialIfNeeded()
}

func (p *Pool) redialIfNeeded() {
	now := time.Now()
	if p.ctx.Err() != nil || !now.Before(p.ready.until) {
		return
	}
	p.ready.listening.Store(true)
	for _, c := range slices.Backward(p.conns) { // retire may remove c
		if c.Closing() {
			p.retire(c)
		}
	}
	hasConn := slices.ContainsFunc(p.conns, func(c *pooledConn) bool { return !c.draining })
	if hasConn || len(p.dials) > 0 || p.waiters.Len() > 0 || now.Before(p.ready.notBefore) || !p.canGrow(now) {
		return
	}
	if p.ready.redials.AllowN(now, 1) {
		p.startDial(now, &socket.Trace{Ahead: true})
	}
}

// noteChange is told when a connection may have started closing. It needs no lock.
func (r *readiness) noteChange() {
	if r.listening.CompareAndSwap(true, false) {
		r.timer.Reset(redialDelay)
	}
}

// noteEnd is told how long the pool's last connection lasted, or 0 for a failed dial.
func (r *readiness) noteEnd(life time.Duration, now time.Time) {
	if life >= minUsefulLife {
		r.notBefore, r.nextPause = time.Time{}, 0
	} else {
		r.notBefore, r.nextPause = now.Add(r.nextPause), min(max(2*r.nextPause, minRedialPause), maxRedialPause)
	}
	r.noteChange()
}
