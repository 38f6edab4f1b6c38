package pool

import (
	"context"
	"errors"
	"slices"
	"time"

	netdial "github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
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
	// refusalBackoff is the pause after a connection that refused all its queries.
	// It is 0 once a query has been answered.
	refusalBackoff time.Duration
}

type pendingDial struct {
	start  time.Time
	cancel context.CancelFunc
	trace  *socket.Trace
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
	switch {
	case overdue > 0 || p.backoff > 0 || p.refusalBackoff > 0:
	case p.perConn() > 0:
		wanted = 1 + (p.waiters.Len()-1)/p.perConn()
	case p.Pipelined && active > 0:
		wanted = 1 + p.waiters.Len()/spreadBacklog
	}
	for range min(wanted, p.vacancies()) - recent {
		p.startDial(now, new(socket.Trace))
	}
	if len(p.dials) > overdue {
		p.dispatchAfter(p.dials[overdue].start.Add(dialOverlap).Sub(now))
	}
}

// canGrow reports whether a query that waits can expect another connection soon.
func (p *Pool) canGrow(now time.Time) bool {
	return p.vacancies() > 0 && !now.Before(p.nextDial) && p.overdueDials(now) == 0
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
func (p *Pool) startDial(now time.Time, trace *socket.Trace) {
	ctx, cancel := context.WithTimeout(p.ctx, ConnectTimeout)
	dial := &pendingDial{start: now, cancel: cancel, trace: trace}
	p.dials = append(p.dials, dial)
	p.background.Go(func() {
		defer cancel()
		c, err := p.connect(socket.WithTrace(ctx, dial.trace), p.changed)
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
		dial.trace.Demote()
		err = errClosedAtOnce
	}
	now := time.Now()
	if err != nil {
		if !dial.start.Before(p.dialFailed) { // dials that overlap count as one failure
			p.ready.noteEnd(0, now)
			if !dial.trace.Ahead { // its address may be outdated, so queries keep their own tries
				p.backOff(err, now)
			}
		}
		// A second try would come too late for those who have waited through this one.
		if netdial.IsBadCertificate(err) && now.Sub(dial.start) >= dialOverlap && p.countActive() == 0 {
			p.failWaiters(err)
		}
		return
	}

	p.backoff, p.dialErr = 0, nil
	if p.refusalBackoff == 0 { // a server that refuses queries may well accept connections
		p.nextDial = time.Time{}
	}
	p.serialProtocol = !c.Multiplexed()
	redundant := len(p.dials)
	if p.perConn() > 0 || p.Pipelined && len(p.conns) > 0 {
		redundant = p.overdueDials(now)
	}
	for _, other := range p.dials[:redundant] {
		other.cancel()
	}
	p.dials = slices.Delete(p.dials, 0, redundant)

	pooled := &pooledConn{Conn: c, trace: dial.trace, opened: now, calls: make(map[*poolCall]struct{})}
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
	p.backoff = nextBackoff(p.backoff)
	p.dialFailed, p.nextDial = now, now.Add(p.backoff)
}

// pauseDials paces the dials to a server that accepts connections only to drop them.
// Queries that it refuses never give up, so for those the pause grows.
func (p *Pool) pauseDials(refused bool, now time.Time) {
	if now.Before(p.nextDial) {
		return
	}
	pause := minDialBackoff
	if refused {
		pause = nextBackoff(p.refusalBackoff)
		p.refusalBackoff = pause
	}
	p.nextDial, p.dialErr = now.Add(pause), nil
}

func nextBackoff(last time.Duration) time.Duration {
	return min(max(2*last, minDialBackoff), maxDialBackoff)
}
