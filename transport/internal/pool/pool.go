package pool

import (
	"container/list"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxSerialConns replaces a pool's limit where a connection carries one
	// query at a time.
	maxSerialConns = 64
	// maxSpareConns is how many draining and suspect connections a pool keeps
	// beyond twice its limit.
	maxSpareConns = 12
	// maxConnFailures is how many failures in a row get a connection replaced.
	maxConnFailures = 3
	// maxQueryFailures is how often one query may fail. It exceeds maxConnFailures, so
	// that the last attempt is on another connection.
	maxQueryFailures = maxConnFailures + 1
	// maxAttempts also counts the attempts cut short by the end of a connection
	// that had been working, which some servers bring about after a few replies.
	maxAttempts = 64
)

// A Conn is one connection of some protocol. Only Exchange may block.
type Conn interface {
	// Reserve claims room for one exchange, which must follow.
	Reserve() bool
	// Exchange sends query on this connection. After an error the pool tries
	// again, unless it is an [exchange.BadReply].
	Exchange(ctx context.Context, query []byte) ([]byte, error)
	// Closing reports whether Reserve will never succeed again.
	Closing() bool
	// Multiplexed reports whether the protocol lets exchanges overlap.
	Multiplexed() bool
	// Close ends the exchanges in progress.
	Close()
}

// A ConnectFunc opens a conn, which outlives ctx. The conn calls changed, from
// anywhere, if it gains room or is spent other than by the end of an exchange.
type ConnectFunc func(ctx context.Context, changed func()) (Conn, error)

// A Pool is a Transport over the connections of any protocol. This file makes
// the attempts, poolconns.go hands connections out, pooldial.go opens them, and
// poolwatch.go finds the silent ones.
type Pool struct {
	connect  ConnectFunc
	maxConns int
	rtt      exchange.RTT
	// DialAdvice is given to a query that has waited in vain for a dial.
	DialAdvice string

	ctx        context.Context // ends with Close
	cancel     context.CancelFunc
	background sync.WaitGroup
	// wakeable is set while there are waiters and no dispatch is on its way.
	wakeable atomic.Bool

	mu      sync.Mutex
	conns   []*pooledConn // oldest first
	waiters list.List     // of *waiter, oldest first
	dialState
	serialProtocol bool // the latest connection is not multiplexed
	singleUseConns int  // busy connections in a row that ended after one answer
}

// A pooledConn is a conn and what its pool knows of it, under the pool's lock.
type pooledConn struct {
	Conn
	liveness
	calls       map[*request]struct{} // in progress
	answers     int
	lost        int // calls that its end cut short
	failures    int
	lastFailure time.Time
	draining    bool // takes no more queries, and is closed after its last
	dropped     bool
}

func (c *pooledConn) active() bool { return !c.draining && !c.suspect }

// A request is one query's way through the pool.
type request struct {
	ctx   context.Context
	query []byte
	race  *replyRace  // nil for a probe
	from  *pooledConn // for a rescue, the suspect on which the query is stuck
}

// New returns a pool of up to maxConns connections, and opens none yet.
func New(maxConns int, connect ConnectFunc) *Pool {
	p := &Pool{connect: connect, maxConns: maxConns, DialAdvice: exchange.NetworkAdvice}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Exchange implements [exchange.Transport].
func (p *Pool) Exchange(ctx, abort context.Context, query []byte) ([]byte, error) {
	if len(query) < wire.HeaderSize || len(query) > wire.MaxSize {
		return nil, wire.ErrMalformed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if abort.Done() != nil {
		defer context.AfterFunc(abort, cancel)()
	}
	race := &replyRace{cancel: cancel}
	reply, err := p.ask(&request{ctx: ctx, query: query, race: race})
	if err != nil {
		if rescued := race.reply.Load(); rescued != nil {
			return *rescued, nil
		}
	}
	return reply, err
}

// ask makes attempts until one gets a response.
func (p *Pool) ask(call *request) ([]byte, error) {
	var broken []*pooledConn
	for {
		c, err := p.acquire(call)
		if err != nil {
			return nil, err
		}
		reply, err := p.attempt(c, call)
		if err == nil || exchange.IsBadReply(err) {
			return reply, err
		}
		if err := call.ctx.Err(); err != nil {
			return nil, err
		}
		if broken = append(broken, c); p.shouldGiveUp(broken) {
			return nil, fmt.Errorf("the server keeps breaking off: %w", err)
		}
	}
}

// shouldGiveUp reports whether to give up on a query that has failed on each of the
// given connections. It judges in hindsight, since one query may learn of a
// connection's end before another has taken its answer from it.
func (p *Pool) shouldGiveUp(broken []*pooledConn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	failures := 0
	for _, c := range broken {
		if closedAfterUse := c.draining && c.failures < maxConnFailures && c.answers > 0; !closedAfterUse {
			failures++
		}
	}
	return failures >= maxQueryFailures || len(broken) >= maxAttempts
}

// attempt runs call in the room reserved for it on c.
func (p *Pool) attempt(c *pooledConn, call *request) ([]byte, error) {
	start := time.Now()
	reply, err := c.Exchange(call.ctx, call.query)
	now := time.Now()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(c.calls, call)
	switch {
	case err == nil:
		c.failures = 0
		if c.answers++; c.answers > 1 && p.singleUseConns > 0 {
			p.singleUseConns = 0
			p.trim()
		}
		p.observeRTT(c, now.Sub(start))
		p.gotResponse(c, call, now)
	case exchange.IsBadReply(err):
		c.countFailure(start, now)
		p.gotResponse(c, call, now)
	case call.ctx.Err() != nil || c.dropped:
	case c.Closing():
		c.draining = true
		c.lost++
	default:
		c.countFailure(start, now)
	}
	p.noteServerClose(c, now)
	p.dropIfDone(c)
	p.dispatch()
	return reply, err
}

// countFailure counts a failed exchange. Those that overlap count once: they have one
// cause, such as a burst sent before the server had announced its stream limit.
func (c *pooledConn) countFailure(start, now time.Time) {
	if start.Before(c.lastFailure) {
		return
	}
	c.lastFailure = now
	if c.failures++; c.failures >= maxConnFailures {
		c.draining = true
	}
}

// Close implements [exchange.Transport].
func (p *Pool) Close() error {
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
