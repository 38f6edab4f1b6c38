package pool

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// This file decides whether one connection still works, and nothing about the
// upstream as a whole.
//
// A connection that has queries outstanding and stays silent is first probed with
// a cheap query. If that is overdue too, the connection is suspect: it takes no
// new queries, and those on it are rescued, which means sent again on another
// while the first attempt goes on. Any response makes it active again. It is
// dropped once the probe has timed out.
//
// The first probe of a [Pinger] is a ping. That shows only that the server's front
// is there, so if the silence goes on, the next probe is a query.

const (
	// maxFastLinkDelay caps the wait for a reply on a fast link, however many
	// slow names have raised the usual time.
	maxFastLinkDelay = 500 * time.Millisecond
	// minProbeGrace is the least wait for a probe's reply.
	minProbeGrace = 150 * time.Millisecond
	probeTimeout  = 5 * time.Second
	// reprobeInterval spaces the probes of a connection that answers them, and is
	// waiting only for slow names.
	reprobeInterval = 1500 * time.Millisecond
	// maxRescues is how often one query is asked again because of silence.
	maxRescues = 8
	// maxRescuesAtHead is the same for a query that was first in line, and so may be
	// the cause.
	maxRescuesAtHead = 2
	connIdleTimeout  = 5 * time.Minute
)

var errRescueNotNeeded = errors.New("the first connection is no longer suspect")

// liveness is what a pool knows of whether one connection still works.
type liveness struct {
	lastResponse time.Time     // the latest response, or the handshake
	lastQuery    time.Time     // the latest query, probes aside
	minRTT       time.Duration // the shortest exchange: the link's own round trip
	due          time.Time     // when to probe, or to become suspect; zero if no query is outstanding
	probedAt     time.Time     // when the present silence was noticed, or zero
	probing      bool          // a probe was sent for the present silence
	pinged       bool          // the latest response was to a ping
	suspect      bool

	// The timer is moved to a later time only when it fires, so that a busy
	// connection does not reset it for each query.
	timer   *time.Timer
	timerAt time.Time
}

// A replyRace is shared by a query and its rescues. The first rescue to get a
// reply stores it, and cancels the original attempt.
type replyRace struct {
	cancel context.CancelFunc
	reply  atomic.Pointer[[]byte]

	// Under the pool's lock.
	rescues     int
	timesAtHead int // how often it was first in line on a connection that went silent
}

func (p *Pool) watch(c *pooledConn, now time.Time) {
	c.lastResponse, c.timerAt = now, now.Add(connIdleTimeout)
	c.timer = time.AfterFunc(connIdleTimeout, func() { p.check(c) })
}

func (l *liveness) setTimer(at, now time.Time) {
	l.timerAt = at
	l.timer.Reset(at.Sub(now))
}

func (l *liveness) setDue(now time.Time, wait time.Duration) {
	if l.due = now.Add(wait); l.due.Before(l.timerAt) {
		l.setTimer(l.due, now)
	}
}

func (p *Pool) observeRTT(c *pooledConn, rtt time.Duration) {
	p.rtt.Observe(rtt)
	if c.minRTT == 0 || rtt < c.minRTT {
		c.minRTT = max(rtt, 1)
	}
}

// probeDelay returns how long c may be silent before it is probed.
func (p *Pool) probeDelay(c *pooledConn) time.Duration {
	return min(p.rtt.RTO(), max(maxFastLinkDelay, 2*c.minRTT))
}

// probeGrace returns how long a probe may take before c is suspect.
func (p *Pool) probeGrace(c *pooledConn) time.Duration {
	if c.minRTT == 0 {
		return p.probeDelay(c)
	}
	return min(max(c.minRTT*3/2, minProbeGrace), exchange.MaxRTO)
}

// expectReply notes that a query is being sent on c.
func (p *Pool) expectReply(c *pooledConn, now time.Time) {
	c.lastQuery = now
	if wait := p.probeDelay(c); c.probedAt.IsZero() && (c.due.IsZero() || c.due.Sub(now) > wait) {
		c.setDue(now, wait)
	}
}

// gotResponse notes that c has responded to call.
func (p *Pool) gotResponse(c *pooledConn, call *poolCall, now time.Time) {
	c.overtaken, c.pinged = max(c.overtaken, call.seq.Load()), false
	if c.heldBy != nil && c.heldBy.seq.Load() < c.overtaken {
		p.release(c)
	}
	p.markAlive(c, call.race == nil, now)
}

func (p *Pool) markAlive(c *pooledConn, byProbe bool, now time.Time) {
	if c.dropped {
		return
	}
	switch {
	case len(c.calls) == 0 && !c.pinged:
		c.due = time.Time{}
	case byProbe && c.lastQuery.Before(c.probedAt) && p.waiters.Len() == 0:
		c.setDue(now, reprobeInterval)
	default:
		c.setDue(now, p.probeDelay(c))
	}
	c.lastResponse, c.probedAt = now, time.Time{}
	if c.limitBefore != nil { // it was only slow
		p.streams, c.limitBefore = *c.limitBefore, nil
	}
	if c.suspect {
		c.suspect = false
		p.trim()
	}
}

// check runs when c's timer fires.
func (p *Pool) check(c *pooledConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.dropped {
		return
	}
	now := time.Now()
	idleEnd := c.lastResponse.Add(connIdleTimeout)
	switch {
	case c.due.IsZero() && now.Before(idleEnd):
		c.setTimer(idleEnd, now)
	case c.due.IsZero():
		p.drop(c)
	case now.Before(c.due):
		c.setTimer(c.due, now)
	case c.probedAt.IsZero():
		c.probedAt, c.due = now, now.Add(p.probeGrace(c))
		if c.probing = p.probe(c); c.probing {
			c.setTimer(c.due, now)
		} else {
			p.suspect(c, now)
		}
	default:
		p.suspect(c, now)
	}
	p.dispatch()
}

// probe tests c, and reports whether it had room for that. A connection without
// room is kept until its last query has ended.
func (p *Pool) probe(c *pooledConn) bool {
	var test func(context.Context) error
	if pinger, ok := c.Conn.(Pinger); ok && !c.pinged {
		test = func(ctx context.Context) error { return p.ping(ctx, c, pinger) }
	} else if c.Reserve() {
		call := &poolCall{query: exchange.ProbeQuery}
		c.assign(call)
		test = func(ctx context.Context) error {
			call.ctx = ctx
			_, err := p.attempt(c, call)
			return err
		}
	} else {
		return false
	}
	sent := c.probedAt
	p.background.Go(func() {
		ctx, cancel := context.WithTimeout(p.ctx, probeTimeout)
		defer cancel()
		if err := test(ctx); err == nil || ctx.Err() == nil {
			return
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		if c.lastResponse.Before(sent) {
			p.drop(c)
			p.dispatch()
		}
	})
	return true
}

// ping is not timed: it leaves out the server's work, and would make queries look overdue.
func (p *Pool) ping(ctx context.Context, c *pooledConn, pinger Pinger) error {
	if err := pinger.Ping(ctx); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !c.probedAt.IsZero() { // else a reply has come first
		c.pinged = true
		p.markAlive(c, true, time.Now())
		p.dispatch()
	}
	return nil
}

func (p *Pool) suspect(c *pooledConn, now time.Time) {
	c.suspect, c.due = true, time.Time{}
	c.setTimer(now.Add(connIdleTimeout), now)
	c.demoteIfUseless()
	if head := c.head(); head != nil {
		head.race.timesAtHead++
	}
	queries := 0
	for call := range c.calls {
		if race := call.race; race != nil {
			queries++
			if race.rescues < maxRescues && race.timesAtHead <= maxRescuesAtHead {
				p.rescue(call, c)
			}
		}
	}
	if before := p.streams; c.probing && queries > 1 && p.streams.lowerAfter(c, now) {
		c.limitBefore = &before
	}
	p.dropIfDone(c)
}

// rescue asks again on another connection, while the first attempt goes on.
func (p *Pool) rescue(stuck *poolCall, from *pooledConn) {
	stuck.race.rescues++
	call := &poolCall{ctx: stuck.ctx, query: bytes.Clone(stuck.query), race: stuck.race, from: from}
	release := func() {}
	if !from.Multiplexed() {
		// Cancelling an HTTP/1.1 request closes its connection, so a rescue that loses
		// is left to finish.
		call.ctx, release = context.WithTimeout(p.ctx, probeTimeout)
	}
	p.background.Go(func() {
		defer release()
		if reply, err := p.ask(call); err == nil && call.race.reply.CompareAndSwap(nil, &reply) {
			call.race.cancel()
		}
	})
}

// freshSince returns since when a connection must have responded to take call.
// Whatever silenced one connection, such as a change of network, has probably
// silenced all. So a rescue waits for one that has responded since or is new,
// unless no new one can be dialed, or new ones are silent from the start.
func (p *Pool) freshSince(call *poolCall) time.Time {
	if call.from == nil || call.from.answers == 0 && call.race.rescues > 1 || p.dialErr != nil || p.vacancies() <= 0 {
		return time.Time{}
	}
	return call.from.probedAt
}
