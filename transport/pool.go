package transport

import (
	"container/list"
	"context"
	"errors"
	"fmt"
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

// An explainedError has its own words in place of those of its cause.
type explainedError struct {
	text  string
	cause error
}

func (e *explainedError) Error() string { return e.text }
func (e *explainedError) Unwrap() error { return e.cause }

// A pool is a Transport over the connections of any protocol. This file makes
// the attempts, poolconns.go hands connections out, pooldial.go opens them, and
// poolwatch.go finds the silent ones.
type pool struct {
	connect  connectFunc
	maxConns int
	rtt      rttEstimator
	// dialAdvice is given to a query that has waited in vain for a dial.
	dialAdvice string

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
	lost       int // calls that its end cut short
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

func newPool(maxConns int, connect connectFunc) *pool {
	p := &pool{connect: connect, maxConns: maxConns, dialAdvice: networkAdvice}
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
	var broken []*pooledConn
	for {
		c, err := p.acquire(call)
		if err != nil {
			return nil, err
		}
		reply, err := p.attempt(c, call)
		if err == nil || isBadReply(err) {
			return reply, err
		}
		if err := call.ctx.Err(); err != nil {
			return nil, err
		}
		if broken = append(broken, c); p.hopeless(broken) {
			return nil, fmt.Errorf("the server keeps breaking off: %w", err)
		}
	}
}

// hopeless reports whether to give up on a query that has failed on each of the
// given connections. It judges in hindsight, since one query may learn of a
// connection's end before another has taken its answer from it.
func (p *pool) hopeless(broken []*pooledConn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	failures := 0
	for _, c := range broken {
		if wornOut := c.draining && c.strikes < maxStrikes && c.answers > 0; !wornOut {
			failures++
		}
	}
	return failures >= maxFailures || len(broken) >= maxAttempts
}

func isBadReply(err error) bool {
	_, ok := errors.AsType[badReplyError](err)
	return ok
}

// attempt runs call in the room reserved for it on c.
func (p *pool) attempt(c *pooledConn, call *poolCall) ([]byte, error) {
	start := time.Now()
	reply, err := c.exchange(call.ctx, call.query)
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
	case call.ctx.Err() != nil || c.dropped:
	case c.spent():
		c.draining = true
		c.lost++
	default:
		c.strike(start, now)
	}
	p.learnFromEnd(c, now)
	p.dropIfDone(c)
	p.dispatch()
	return reply, err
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
