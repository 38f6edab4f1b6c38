package pool

import (
	"container/list"
	"net"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// A waiter is a call in line for a connection.
type waiter struct {
	call  *poolCall
	ready chan struct{} // closed once conn or err is set
	conn  *pooledConn
	err   error
}

// acquire returns a connection with room reserved for call.
func (p *Pool) acquire(call *poolCall) (*pooledConn, error) {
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
	w := &waiter{call: call, ready: make(chan struct{})}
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
	advice := exchange.NetworkAdvice
	if p.countActive() == 0 {
		for _, dial := range p.dials {
			if holdup := dial.trace.Holdup(); holdup != nil {
				return nil, exchange.Explain(holdup.Error(), call.ctx.Err())
			}
		}
		advice = p.DialAdvice
	}
	return nil, exchange.Explain("no connection in time; "+advice, call.ctx.Err())
}

// pick reserves room for call on an active connection that has responded since the
// given time. It prefers the one that responded last, which is the likeliest to be
// alive. Keeping to one connection also lets writes share a system call. Among
// pipelines, a shorter backlog comes first.
func (p *Pool) pick(call *poolCall, since time.Time) *pooledConn {
	var room [maxSerialConns]*pooledConn
	candidates := room[:0]
	now := time.Now()
	for _, c := range p.conns {
		if c.active() && !c.lastResponse.Before(since) && p.hasRoom(c, call, now) {
			candidates = append(candidates, c)
		}
	}
	slices.SortFunc(candidates, func(a, b *pooledConn) int {
		if longer := a.backlog()/backlogStep - b.backlog()/backlogStep; p.Pipelined && longer != 0 {
			return longer
		}
		return b.lastResponse.Compare(a.lastResponse)
	})
	for _, c := range candidates {
		if c.Reserve() {
			c.assign(call)
			if p.blocks(call) {
				c.heldBy = call
			}
			p.expectReply(c, now)
			return c
		}
		if c.Closing() {
			p.retire(c)
		} else if c.pinged && len(c.calls) > 0 {
			p.expectReply(c, now) // slow names fill it, which only a probe query finds out
		}
	}
	return nil
}

// dispatch gives connections to waiters in their order, and dials for the rest.
func (p *Pool) dispatch() {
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
		call := place.Value.(*waiter).call
		if call.from != nil && !call.from.suspect {
			p.serve(place, nil, errRescueNotNeeded)
		} else if c := p.pick(call, p.freshSince(call)); c != nil {
			p.serve(place, c, nil)
		} else if call.from == nil && !p.blocks(call) {
			break // no connection has room, so later waiters would find none either
		}
	}
	p.dialForWaiters()
}

func (p *Pool) serve(place *list.Element, c *pooledConn, err error) {
	w := p.waiters.Remove(place).(*waiter)
	w.conn, w.err = c, err
	close(w.ready)
}

func (p *Pool) failWaiters(err error) {
	for p.waiters.Len() > 0 {
		p.serve(p.waiters.Front(), nil, err)
	}
}

// changed is called by connections, at times from under the pool's lock.
func (p *Pool) changed() {
	p.ready.noteChange()
	if p.wakeable.CompareAndSwap(true, false) {
		go p.lockAndDispatch()
	}
}

func (p *Pool) lockAndDispatch() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dispatch()
}

// perConn returns how many queries a connection can take at once, if the protocol
// or the server's quota makes that few. Otherwise it returns 0.
func (p *Pool) perConn() int {
	if p.serialProtocol {
		return 1
	}
	return p.quota.limit()
}

// limit returns how many connections may be active.
func (p *Pool) limit() int {
	if p.perConn() > 0 {
		return maxSerialConns
	}
	return p.maxConns
}

// maxOpen returns how many connections may be open, active or not.
func (p *Pool) maxOpen() int { return 2*p.limit() + maxSpareConns }

// expendable reports whether c may be closed to make room, which costs the queries
// on it. One that answered its PING, and had no room for a probe query, is only slow.
func (c *pooledConn) expendable() bool { return c.suspect && (c.probing || !c.pinged) }

// vacancies returns how many connections may be added.
func (p *Pool) vacancies() int {
	kept := 0
	for _, c := range p.conns {
		if !c.expendable() {
			kept++
		}
	}
	return min(p.limit()-p.countActive(), p.maxOpen()-kept)
}

func (p *Pool) countActive() (n int) {
	for _, c := range p.conns {
		if c.active() {
			n++
		}
	}
	return n
}

// noteServerClose adapts to a server that closed c while queries were in progress:
// it slows the dials if c answered nothing, notes a quota if it answered few, and
// lowers the streams if the close was unannounced. Refusals show a quota at once. The
// rest waits for the last of the queries, which may still get an answer.
func (p *Pool) noteServerClose(c *pooledConn, now time.Time) {
	if taken := c.answers + len(c.calls); c.refused > taken {
		p.quota.note(c, taken)
	}
	if c.lost == 0 || len(c.calls) > 0 {
		return
	}
	if c.answers == 0 {
		c.demoteIfUseless()
		p.pauseDials(c.refused > 0, now)
	} else if c.answers == 1 && c.lost > 1 {
		p.quota.note(c, 1)
	}
	if c.lost-c.refused > 1 {
		p.streams.lowerAfter(c, now)
	}
}

// retire takes c out of use, and closes it once its calls have ended.
func (p *Pool) retire(c *pooledConn) {
	c.draining = true
	p.dropIfDone(c)
}

// trim removes the oldest connections while there are too many.
func (p *Pool) trim() {
	for p.countActive() > p.limit() {
		p.retire(p.conns[slices.IndexFunc(p.conns, (*pooledConn).active)])
	}
	for len(p.conns) > p.maxOpen() {
		i := slices.IndexFunc(p.conns, (*pooledConn).expendable)
		if i < 0 {
			return
		}
		p.drop(p.conns[i])
	}
}

func (p *Pool) dropIfDone(c *pooledConn) {
	if !c.active() && len(c.calls) == 0 {
		p.drop(c)
	}
}

// drop closes c. The calls on it fail, and are retried on another.
func (p *Pool) drop(c *pooledConn) {
	if c.dropped {
		return
	}
	c.dropped, c.draining, c.suspect = true, true, false
	c.timer.Stop()
	p.conns = slices.DeleteFunc(p.conns, func(other *pooledConn) bool { return other == c })
	c.Close()
	if now := time.Now(); len(p.conns) == 0 {
		p.ready.noteEnd(now.Sub(c.opened), now)
	}
}
