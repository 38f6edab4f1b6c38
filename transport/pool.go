package transport

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxSerialConns replaces a pool's limit where a connection carries one
	// query at a time.
	maxSerialConns = 64
	// maxSpareConns is how many draining and suspect connections a pool keeps
	// beyond twice its limit.
	maxSpareConns = 12
	// maxStrikes is how many failures in a row get a connection replaced.
	maxStrikes = 3
	// maxFailures is how often one query may fail. It exceeds maxStrikes, so
	// that the last attempt is on another connection.
	maxFailures = maxStrikes + 1
	// maxAttempts also counts the attempts cut short by the end of a connection
	// that had been working, which some servers bring about after a few replies.
	maxAttempts = 64
)

// A conn is one connection of some protocol. Only exchange may block.
type conn interface {
	// reserve claims room for one exchange, which must follow.
	reserve() bool
	// exchange is [Transport.Exchange] on this connection. An error is worth
	// another attempt unless it is a badReplyError.
	exchange(ctx context.Context, query []byte) ([]byte, error)
	// spent reports whether reserve will never succeed again.
	spent() bool
	// multiplexed reports whether the protocol lets exchanges overlap.
	multiplexed() bool
	// close ends the exchanges in progress.
	close()
}

// A connectFunc opens a conn, which outlives ctx. The conn calls changed, from
// anywhere, if it gains room or is spent other than by the end of an exchange.
type connectFunc func(ctx context.Context, changed func()) (conn, error)

// A badReplyError says that the server responded, but not with an answer.
type badReplyError struct{ error }

func (e badReplyError) Unwrap() error { return e.error }

// A pool is a Transport over the connections of any protocol. This file hands
// them out and retries, pooldial.go opens them, and poolwatch.go finds the
// silent ones.
type pool struct {
	connect  connectFunc
	maxConns int
	rtt      rttEstimator

	ctx        context.Context // ends with Close
	cancel     context.CancelFunc
	background sync.WaitGroup
	// wakeable is set while there are waiters and no dispatch is on its way.
	wakeable atomic.Bool

	mu      sync.Mutex
	conns   []*pooledConn // oldest first
	waiters list.List     // of *connWaiter, oldest first
	dialState
	serialProtocol bool // the latest connection is not multiplexed
	oneShots       int  // busy connections in a row that ended after one answer
}

// A pooledConn is a conn and what its pool knows of it, under the pool's lock.
type pooledConn struct {
	conn
	liveness
	calls      map[*poolCall]struct{} // in progress
	answers    int
	strikes    int
	lastStrike time.Time
	draining   bool // takes no more queries, and is closed after its last
	dropped    bool
}

func (c *pooledConn) active() bool { return !c.draining && !c.suspect }

// A poolCall is one query's way through the pool.
type poolCall struct {
	ctx   context.Context
	query []byte
	race  *replyRace  // nil for a probe
	from  *pooledConn // for a rescue, the suspect on which the query is stuck
}

// A connWaiter is a call in line for a connection.
type connWaiter struct {
	call  *poolCall
	ready chan struct{} // closed once conn or err is set
	conn  *pooledConn
	err   error
}

func newPool(maxConns int, connect connectFunc) *pool {
	p := &pool{connect: connect, maxConns: maxConns}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

func (p *pool) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	if len(query) < wire.HeaderSize || len(query) > wire.MaxSize {
		return nil, wire.ErrMalformed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	race := &replyRace{cancel: cancel}
	reply, err := p.ask(&poolCall{ctx: ctx, query: query, race: race})
	if err != nil {
		if rescued := race.reply.Load(); rescued != nil {
			return *rescued, nil
		}
	}
	return reply, err
}

// ask makes attempts until one gets a response.
func (p *pool) ask(call *poolCall) ([]byte, error) {
	for attempts, failures := 1, 0; ; attempts++ {
		c, err := p.acquire(call)
		if err != nil {
			return nil, err
		}
		reply, wornOut, err := p.attempt(c, call)
		if err == nil || isBadReply(err) {
			return reply, err
		}
		if err := call.ctx.Err(); err != nil {
			return nil, err
		}
		if !wornOut {
			failures++
		}
		if failures == maxFailures || attempts == maxAttempts {
			return nil, fmt.Errorf("the server keeps breaking off: %w", err)
		}
	}
}

func isBadReply(err error) bool {
	_, ok := errors.AsType[badReplyError](err)
	return ok
}

// attempt runs call in the room reserved for it on c. It reports as wornOut a
// failure that is due to the end of a connection that had been working.
func (p *pool) attempt(c *pooledConn, call *poolCall) (reply []byte, wornOut bool, err error) {
	start := time.Now()
	reply, err = c.exchange(call.ctx, call.query)
	now := time.Now()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(c.calls, call)
	switch {
	case err == nil:
		c.strikes = 0
		if c.answers++; c.answers > 1 && p.oneShots > 0 {
			p.oneShots = 0
			p.trim()
		}
		p.measure(c, now.Sub(start))
		p.heard(c, call, now)
	case isBadReply(err):
		c.strike(start, now)
		p.heard(c, call, now)
	case call.ctx.Err() != nil:
	case c.dropped || c.spent():
		p.retire(c, now)
		wornOut = c.answers > 0
	default:
		c.strike(start, now)
	}
	p.dropIfDone(c)
	p.dispatch()
	return reply, wornOut, err
}

// strike counts a failed exchange. Those that overlap count once: they have one
// cause, such as a burst sent before the server had announced its stream limit.
func (c *pooledConn) strike(start, now time.Time) {
	if start.Before(c.lastStrike) {
		return
	}
	c.lastStrike = now
	if c.strikes++; c.strikes >= maxStrikes {
		c.draining = true
	}
}

// acquire returns a connection with room reserved for call.
func (p *pool) acquire(call *poolCall) (*pooledConn, error) {
	if err := call.ctx.Err(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	if p.waiters.Len() == 0 && call.from == nil {
		if c := p.pick(call, time.Time{}); c != nil {
			p.mu.Unlock()
			return c, nil
		}
	}
	w := &connWaiter{call: call, ready: make(chan struct{})}
	place := p.waiters.PushBack(w)
	p.dispatch()
	p.mu.Unlock()

	select {
	case <-w.ready:
		return w.conn, w.err
	case <-call.ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if w.conn != nil {
		return w.conn, nil // a reservation must be used
	}
	p.waiters.Remove(place)
	return nil, fmt.Errorf("waiting for a connection: %w", call.ctx.Err())
}

// pick reserves room for call on an active connection that has been heard from
// since the given time. It prefers the latest heard, which is the likeliest to
// be alive, and whose writes then coalesce.
func (p *pool) pick(call *poolCall, since time.Time) *pooledConn {
	var room [maxSerialConns]*pooledConn
	candidates := room[:0]
	serial := p.serial()
	for _, c := range p.conns {
		if c.active() && !c.lastHeard.Before(since) && (!serial || len(c.calls) == 0) {
			candidates = append(candidates, c)
		}
	}
	slices.SortFunc(candidates, func(a, b *pooledConn) int { return b.lastHeard.Compare(a.lastHeard) })
	for _, c := range candidates {
		if c.reserve() {
			c.calls[call] = struct{}{}
			p.expectReply(c, time.Now())
			return c
		}
		if c.spent() {
			p.retire(c, time.Now())
		}
	}
	return nil
}

// dispatch gives connections to waiters in their order, and dials for the rest.
func (p *pool) dispatch() {
	if p.waiters.Len() == 0 {
		p.wakeable.Store(false)
		return
	}
	if p.ctx.Err() != nil {
		p.failWaiters(net.ErrClosed)
		return
	}
	p.wakeable.Store(true)
	for place, next := p.waiters.Front(), (*list.Element)(nil); place != nil; place = next {
		next = place.Next()
		call := place.Value.(*connWaiter).call
		if call.from != nil && !call.from.suspect {
			p.serve(place, nil, errRescueNeedless)
		} else if c := p.pick(call, p.freshSince(call)); c != nil {
			p.serve(place, c, nil)
		} else if call.from == nil {
			break // it would have taken any connection
		}
	}
	p.dialForWaiters()
}

func (p *pool) serve(place *list.Element, c *pooledConn, err error) {
	w := p.waiters.Remove(place).(*connWaiter)
	w.conn, w.err = c, err
	close(w.ready)
}

func (p *pool) failWaiters(err error) {
	for p.waiters.Len() > 0 {
		p.serve(p.waiters.Front(), nil, err)
	}
}

// changed is called by connections, at times from under the pool's lock.
func (p *pool) changed() {
	if p.wakeable.CompareAndSwap(true, false) {
		go p.lockAndDispatch()
	}
}

func (p *pool) lockAndDispatch() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dispatch()
}

// serial reports whether each query needs a connection to itself, because of
// the protocol or because the server hangs up after one reply.
func (p *pool) serial() bool { return p.serialProtocol || p.oneShots >= 2 }

// limit returns the most active connections.
func (p *pool) limit() int {
	if p.serial() {
		return maxSerialConns
	}
	return p.maxConns
}

func (p *pool) countActive() (n int) {
	for _, c := range p.conns {
		if c.active() {
			n++
		}
	}
	return n
}

// retire takes a spent connection out of use.
func (p *pool) retire(c *pooledConn, now time.Time) {
	if !c.draining && !c.dropped {
		if c.answers == 0 {
			p.pauseDials(now)
		} else if c.answers == 1 && len(c.calls) > 1 {
			p.oneShots++
		}
	}
	c.draining = true
	p.dropIfDone(c)
}

// trim keeps the number of connections within bounds, at the cost of the oldest.
func (p *pool) trim() {
	for p.countActive() > p.limit() {
		c := p.conns[slices.IndexFunc(p.conns, (*pooledConn).active)]
		c.draining = true
		p.dropIfDone(c)
	}
	for len(p.conns) > 2*p.limit()+maxSpareConns {
		p.drop(p.conns[slices.IndexFunc(p.conns, func(c *pooledConn) bool { return !c.active() })])
	}
}

func (p *pool) dropIfDone(c *pooledConn) {
	if !c.active() && len(c.calls) == 0 {
		p.drop(c)
	}
}

// drop closes c. The calls on it fail, and go again on another.
func (p *pool) drop(c *pooledConn) {
	if c.dropped {
		return
	}
	c.dropped, c.draining, c.suspect = true, true, false
	c.timer.Stop()
	p.conns = slices.DeleteFunc(p.conns, func(other *pooledConn) bool { return other == c })
	c.close()
}

func (p *pool) Close() error {
	p.mu.Lock()
	p.cancel()
	for len(p.conns) > 0 {
		p.drop(p.conns[0])
	}
	if p.dialTimer != nil {
		p.dialTimer.Stop()
	}
	p.dispatch()
	p.mu.Unlock()
	p.background.Wait()
	return nil
}
