package pool

import (
	"sync/atomic"
	"time"
)

// This file copes with servers that take fewer queries at once than their protocol
// lets on. Some work through a pipeline one query at a time, as dnsdist does by
// default. Others drop a connection that carries too many, as Knot DNS does over QUIC.
// Yet others close each connection after a few queries.

const (
	// spreadBacklog is the backlog at which a pipeline's next queries wait for
	// another connection, if one can be opened.
	spreadBacklog = 16
	// backlogStep is the least difference in backlog that makes one pipeline better
	// than another. Below it queries keep together, and share writes.
	backlogStep = 4

	// firstStreamLimit applies once a connection has died under load. Knot DNS bears 10.
	firstStreamLimit = 8
	// maxStreamLimit is where a limit that keeps rising is lifted.
	maxStreamLimit = 256
	// minRaiseDelay is how long queries queue before the limit is doubled: about what
	// another dead connection would cost them.
	minRaiseDelay       = 250 * time.Millisecond
	streamLimitLifetime = 5 * time.Minute
)

// load is what a pool knows of how much one connection carries.
type load struct {
	sent      atomic.Int64 // attempts begun, which numbers them
	reserved  int64        // attempts begun or about to
	overtaken int64        // the highest number that has had a response
	peak      int          // the most queries at once
	// showedQuota is set once the connection is counted in the pool's connQuota.
	showedQuota bool
	// heldBy is a query that has blocked a pipeline before, and now has this one to itself.
	heldBy *poolCall
	// limitBefore is set if the stream limit was lowered when this connection went silent.
	limitBefore *streamLimit
}

// backlog returns how many calls on c may be standing in the server's queue. One that
// a later call has overtaken is just a slow name.
func (c *pooledConn) backlog() int { return min(len(c.calls), int(c.reserved-c.overtaken)) }

// assign records that room on c is reserved for call.
func (c *pooledConn) assign(call *poolCall) {
	c.calls[call] = struct{}{}
	c.reserved++
	call.seq.Store(c.reserved) // until it is sent
	if call.race != nil {
		c.peak = max(c.peak, len(c.calls))
	}
}

// head returns the query that has stood longest in c's backlog, or nil.
func (c *pooledConn) head() (first *poolCall) {
	for call := range c.calls {
		if seq := call.seq.Load(); call.race != nil && seq > c.overtaken && (first == nil || seq < first.seq.Load()) {
			first = call
		}
	}
	return first
}

// blocks reports whether call must have no other query behind it.
func (p *Pool) blocks(call *poolCall) bool { return p.Pipelined && call.race.timesAtHead > 0 }

// hasRoom reports whether the pool lets call join those on c.
func (p *Pool) hasRoom(c *pooledConn, call *poolCall, now time.Time) bool {
	switch backlog := c.backlog(); {
	case p.perConn() > 0:
		return len(c.calls) < p.perConn()
	case !p.streams.allows(len(c.calls), now):
		return false
	case p.Pipelined && (backlog >= spreadBacklog || backlog > 0 && p.blocks(call)):
		return !p.canGrow(now)
	}
	return true
}

// release lets other queries use a connection that one has held.
func (p *Pool) release(c *pooledConn) {
	c.heldBy = nil
	p.trim()
}

// A connQuota is how many queries a server answers before it closes a connection.
// A burst then needs many connections side by side, or it would wait for one
// handshake after another. The zero value is no quota.
type connQuota struct {
	answers int // what the latest of those connections took
	seen    int // connections that were closed with more queries lost than answered
}

// note records that c has taken at most that many queries. The number falls as its
// refusals come in, and a server that takes none has no quota.
func (q *connQuota) note(c *pooledConn, taken int) {
	if !c.showedQuota {
		c.showedQuota = true
		q.seen++
	}
	if q.answers = taken; taken == 0 {
		*q = connQuota{}
	}
}

// limit returns the quota, or 0 if there is none. One close may just be a restart.
func (q *connQuota) limit() int {
	if q.seen < 2 {
		return 0
	}
	return q.answers
}

// A streamLimit bounds the queries on each connection to a server that has dropped
// one under load. The cause may as well have been the network, so the limit rises
// while it holds queries up, and expires. The zero value is no limit.
type streamLimit struct {
	max        int
	expires    time.Time
	raised     bool // since it was last lowered
	raiseDelay time.Duration
	tightSince time.Time // since when answers have found queries waiting, or zero
}

func (l *streamLimit) allows(calls int, now time.Time) bool {
	if l.max > 0 && now.After(l.expires) {
		*l = streamLimit{}
	}
	return l.max == 0 || calls < l.max
}

// lowerAfter takes note that c has died with several queries on it, and reports
// whether its load is to blame. That takes a load which it has not borne before.
func (l *streamLimit) lowerAfter(c *pooledConn, now time.Time) bool {
	raisedTooFar := l.raised && c.peak > l.max/2
	if c.peak <= c.answers && !raisedTooFar {
		return false
	}
	lower, delay := max(c.peak/2, 1), max(l.raiseDelay, minRaiseDelay)
	switch {
	case raisedTooFar:
		lower, delay = min(lower, l.max/2), min(4*delay, streamLimitLifetime)
	case l.max > 0:
		lower = min(lower, l.max)
	default:
		lower = min(lower, firstStreamLimit)
	}
	*l = streamLimit{max: lower, expires: now.Add(streamLimitLifetime), raiseDelay: delay}
	return true
}

// raiseIfTight is called for each answer, with whether queries wait for a connection.
func (l *streamLimit) raiseIfTight(waiting bool, now time.Time) {
	switch {
	case l.max == 0:
	case !waiting:
		l.tightSince = time.Time{}
	case l.tightSince.IsZero():
		l.tightSince = now
	case now.Sub(l.tightSince) < l.raiseDelay:
	case l.max >= maxStreamLimit:
		*l = streamLimit{}
	default:
		l.max, l.raised, l.tightSince = 2*l.max, true, now
	}
}
