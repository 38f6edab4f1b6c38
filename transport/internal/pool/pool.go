// Package pool sends queries over the connections of any protocol. It dials, backs
// off, replaces connections that fail or go silent, and retries their queries on
// another. Whether the upstream as a whole is usable is for package transport to
// decide.
//
// A connection is "suspect" while it has queries waiting and has gone silent. Each
// such query gets a "rescue": a copy sent on another connection. A "draining"
// connection takes no new queries, and is closed after its last.
//
// pool.go makes the attempts, conns.go hands connections out, dial.go opens them,
// liveness.go finds the silent ones, and load.go decides how much each may carry.
// ready.go replaces an idle connection that has closed.
package pool

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxSerialConns replaces a pool's limit where a connection carries only one
	// query at a time, or the server's quota.
	maxSerialConns = 64
	// maxSpareConns is how many draining and suspect connections a pool keeps
	// beyond twice its limit. Then silent ones are closed, or else dials wait.
	maxSpareConns = 60
	// maxConnFailures is how many failures in a row get a connection replaced.
	maxConnFailures = 3
	// maxQueryFailures is how often one query may fail. It exceeds maxConnFailures, so
	// that the last attempt is on another connection.
	maxQueryFailures = maxConnFailures + 1
	// maxAttempts also counts the attempts that were cut short when a working
	// connection closed. Some servers close each one after a few replies.
	maxAttempts = 64

	// A query that an open connection refuses goes again at once, and then after
	// pauses that double between these bounds.
	minRefusalPause = 5 * time.Millisecond
	maxRefusalPause = 250 * time.Millisecond
)

// A Conn is one connection of some protocol. Only Exchange may block.
type Conn interface {
	// Reserve claims room for one exchange, which must follow.
	Reserve() bool
	// Exchange sends query on this connection. After an error the pool tries
	// again, unless it is an [exchange.BadReply]. One that wraps
	// [exchange.ErrUnprocessed] counts against neither the query nor the Conn.
	Exchange(ctx context.Context, query []byte) ([]byte, error)
	// Closing reports whether Reserve will never succeed again.
	Closing() bool
	// Multiplexed reports whether the protocol lets exchanges overlap.
	Multiplexed() bool
	// Close ends the exchanges in progress.
	Close()
}

// A Pinger is a Conn whose protocol can test it without a query.
type Pinger interface {
	// Ping waits for the server to respond. It needs no reservation.
	Ping(ctx context.Context) error
}

// A ConnectFunc opens a Conn, which outlives ctx. The Conn calls changed, from any
// goroutine, when it gains room or starts closing for a reason other than the end
// of an exchange.
type ConnectFunc func(ctx context.Context, changed func()) (Conn, error)

// A Pool is an [exchange.Transport] over the connections to one server.
type Pool struct {
	connect  ConnectFunc
	maxConns int
	rtt      exchange.RTT
	// DialAdvice ends the error of a query that times out while waiting for a dial.
	DialAdvice string
	// Pipelined says that a connection's queries share one byte stream, so that a
	// server may take them one at a time without saying so.
	Pipelined bool

	ctx        context.Context // ends with Close
	cancel     context.CancelFunc
	background sync.WaitGroup
	// wakeable is set while queries wait for a connection, and no call of dispatch,
	// which hands them one, is on its way.
	wakeable atomic.Bool

	mu      sync.Mutex
	conns   []*pooledConn // oldest first
	waiters list.List     // of *waiter, oldest first
	dialState
	ready          readiness
	streams        streamLimit
	serialProtocol bool // the latest connection is not multiplexed
	quota          connQuota
}

// A pooledConn is a Conn and what its pool knows of it, under the pool's lock.
type pooledConn struct {
	Conn
	liveness
	load
	trace       *socket.Trace // of its dial
	opened      time.Time
	calls       map[*poolCall]struct{} // in progress
	answers     int
	lost        int // calls that failed because the server closed it
	refused     int // those of them that the server did not process
	failures    int
	lastFailure time.Time
	draining    bool // takes no more queries, and is closed after its last
	dropped     bool // closed, and no longer in the pool
}

func (c *pooledConn) active() bool { return !c.draining && !c.suspect && c.heldBy == nil }

// A poolCall is one query's way through the pool.
type poolCall struct {
	ctx   context.Context
	query []byte
	race  *replyRace  // nil for a probe, the pool's own query to test a connection
	from  *pooledConn // for a rescue, the suspect connection on which the query is stuck
	// seq is the attempt's place in the order of sending on its connection.
	seq atomic.Int64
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
	reply, err := p.ask(&poolCall{ctx: ctx, query: query, race: race})
	if err != nil {
		if rescued := race.reply.Load(); rescued != nil {
			return *rescued, nil
		}
	}
	return reply, err
}

// ask makes attempts until one gets a response.
func (p *Pool) ask(call *poolCall) ([]byte, error) {
	var broken []*pooledConn
	var pause time.Duration
	refusals := 0 // in a row
	for {
		c, err := p.acquire(call)
		if err != nil {
			return nil, explainRefusals(refusals, err)
		}
		reply, err := p.attempt(c, call)
		switch {
		case err == nil || exchange.IsBadReply(err):
			return reply, err
		case call.ctx.Err() != nil:
			return nil, explainRefusals(refusals, call.ctx.Err())
		case errors.Is(err, exchange.ErrUnprocessed):
			refusals++
			if !c.Closing() { // otherwise the dials set the pace
				p.sleep(call.ctx, pause)
				pause = min(max(2*pause, minRefusalPause), maxRefusalPause)
			}
		default:
			refusals = 0
			if broken = append(broken, c); p.shouldGiveUp(broken) {
				return nil, fmt.Errorf("the server keeps breaking off: %w", err)
			}
		}
	}
}

// explainRefusals names the cause of a time-out that followed several refusals.
func explainRefusals(refusals int, err error) error {
	if refusals > 1 && errors.Is(err, context.DeadlineExceeded) {
		return exchange.Explain("the server keeps refusing the query; it may be overloaded: add another upstream", err)
	}
	return err
}

func (p *Pool) sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	case <-p.ctx.Done():
	}
}

// shouldGiveUp reports whether a query that has failed on each of the given
// connections has had enough attempts. A connection that answered others before it
// closed is not held against the query. That is worked out anew each time, because
// one query may see the close before another has taken its answer.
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
func (p *Pool) attempt(c *pooledConn, call *poolCall) ([]byte, error) {
	start := time.Now()
	call.seq.Store(c.sent.Add(1))
	reply, err := c.Exchange(call.ctx, call.query)
	now := time.Now()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(c.calls, call)
	if c.heldBy == call {
		p.release(c)
	}
	switch {
	case err == nil:
		c.failures = 0
		if c.answers++; p.quota.seen > 0 && c.answers > p.quota.answers {
			p.quota = connQuota{}
			p.trim()
		}
		p.refusalBackoff = 0
		p.streams.raiseIfTight(p.waiters.Len() > 0, now)
		p.observeRTT(c, now.Sub(start))
		p.gotResponse(c, call, now)
	case exchange.IsThrottled(err):
		p.gotResponse(c, call, now)
	case exchange.IsBadReply(err):
		c.countFailure(start, now)
		p.gotResponse(c, call, now)
	case call.ctx.Err() != nil || c.dropped:
	case c.Closing():
		c.draining = true
		c.lost++
		if errors.Is(err, exchange.ErrUnprocessed) {
			c.refused++
		}
	case errors.Is(err, exchange.ErrUnprocessed):
		// Nor is it a sign of life: a connection that only refuses becomes suspect.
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
		c.demoteIfUseless()
	}
}

// demoteIfUseless turns the next dials to another address if c, which has failed,
// never answered.
func (c *pooledConn) demoteIfUseless() {
	if c.answers == 0 {
		c.trace.Demote()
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
