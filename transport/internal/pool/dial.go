package pool

import (
	"context"
	"errors"
	"slices"
	"time"
)

const (
	// When a dial has run for dialOverlap a second one starts, since its packets may
	// have been lost in an outage that is now over. The first goes on, since the
	// link may just be slow.
	dialOverlap = time.Second
	// ConnectTimeout bounds one dial, with its handshake.
	ConnectTimeout = 8 * time.Second

	minDialBackoff = 25 * time.Millisecond
	maxDialBackoff = 500 * time.Millisecond
)

var errClosedAtOnce = errors.New("the server closed the connection at once")

// dialState is the part of a pool that opens connections, under the pool's lock.
type dialState struct {
	dials      []*pendingDial // oldest first
	dialTimer  *time.Timer
	backoff    time.Duration // 0 unless the latest dial failed
	dialFailed time.Time
	nextDial   time.Time // no dial starts earlier
	dialErr    error     // if set, what queries get until nextDial
}

type pendingDial struct {
	start  time.Time
	cancel context.CancelFunc
}

// dialForWaiters starts the dials that the waiters need, or fails the waiters if
// they have nothing to wait for.
func (p *Pool) dialForWaiters() {
	if p.waiters.Len() == 0 {
		return
	}
	now := time.Now()
	active, overdue := p.countActive(), p.overdueDials(now)
	recent := len(p.dials) - overdue
	if now.Before(p.nextDial) {
		if p.dialErr != nil && active == 0 && recent == 0 {
			p.failWaiters(p.dialErr)
		} else {
			p.dispatchAfter(p.nextDial.Sub(now))
		}
		return
	}
	wanted := 1
	if p.serial() && overdue == 0 && p.backoff == 0 {
		wanted = p.waiters.Len()
	}
	for range min(wanted, p.limit()-active) - recent {
		p.startDial(now)
	}
	if len(p.dials) > overdue {
		p.dispatchAfter(p.dials[overdue].start.Add(dialOverlap).Sub(now))
	}
}

// overdueDials returns how many dials have run for dialOverlap.
func (p *Pool) overdueDials(now time.Time) (n int) {
	for n < len(p.dials) && now.Sub(p.dials[n].start) >= dialOverlap {
		n++
	}
	return n
}

func (p *Pool) dispatchAfter(d time.Duration) {
	if p.dialTimer == nil {
		p.dialTimer = time.AfterFunc(d, p.lockAndDispatch)
	} else {
		p.dialTimer.Reset(d)
	}
}

// startDial dials on behalf of the pool, so that no query's end affects it.
func (p *Pool) startDial(now time.Time) {
	ctx, cancel := context.WithTimeout(p.ctx, ConnectTimeout)
	dial := &pendingDial{start: now, cancel: cancel}
	p.dials = append(p.dials, dial)
	p.background.Go(func() {
		defer cancel()
		c, err := p.connect(ctx, p.changed)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.finishDial(dial, c, err)
		p.dispatch()
	})
}

func (p *Pool) finishDial(dial *pendingDial, c Conn, err error) {
	i := slices.Index(p.dials, dial)
	if i < 0 || p.ctx.Err() != nil { // the dial was cancelled
		if err == nil {
			c.Close()
		}
		return
	}
	p.dials = slices.Delete(p.dials, i, i+1)
	if err == nil && c.Closing() {
		c.Close()
		err = errClosedAtOnce
	}
	now := time.Now()
	if err != nil {
		if !dial.start.Before(p.dialFailed) { // dials that overlap count as one failure
			p.backOff(err, now)
		}
		return
	}

	p.backoff, p.nextDial, p.dialErr = 0, time.Time{}, nil
	p.serialProtocol = !c.Multiplexed()
	redundant := len(p.dials)
	if p.serial() {
		redundant = p.overdueDials(now)
	}
	for _, other := range p.dials[:redundant] {
		other.cancel()
	}
	p.dials = slices.Delete(p.dials, 0, redundant)

	pooled := &pooledConn{Conn: c, calls: make(map[*poolCall]struct{})}
	p.watch(pooled, now)
	p.conns = append(p.conns, pooled)
	p.trim()
}

// backOff delays the next dial after one has failed. Queries get the error only
// from the second failure in a row, so that one reset during a handshake fails
// none.
func (p *Pool) backOff(err error, now time.Time) {
	if p.backoff > 0 {
		p.dialErr = err
	}
	p.backoff = min(max(2*p.backoff, minDialBackoff), maxDialBackoff)
	p.dialFailed, p.nextDial = now, now.Add(p.backoff)
}

// pauseDials paces the dials to a server that accepts connections only to drop them.
func (p *Pool) pauseDials(now time.Time) {
	if !now.Before(p.nextDial) {
		p.nextDial, p.dialErr = now.Add(minDialBackoff), nil
	}
}
