package protocol

import (
	"context"
	crand "crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxUDPCalls leaves half of the IDs free, so that drawing one is quick.
	maxUDPCalls = 1 << 15
	// maxSends is how often one query goes to one address (RFC 9520, section 3.1).
	maxSends = 3
	// lastSendDelay holds back the last send to a silent server, so that a short
	// outage does not swallow all of them.
	lastSendDelay = 1500 * time.Millisecond
	// lastReplyWait ends a query that has no deadline and may not be sent again.
	lastReplyWait = 10 * time.Second
)

var (
	errTooManyCalls = errors.New("too many queries are waiting for this upstream")
	errNoSendsLeft  = errors.New("the query may not be sent again")
)

// A udpTransport shares short-lived connected sockets among many queries, and
// tells their replies apart by random IDs.
type udpTransport struct {
	Config
	tcp     exchange.Transport // for replies that do not fit
	rtt     exchange.RTT
	opening chan struct{} // held by the one query that opens a socket
	readers sync.WaitGroup
	idle    sync.Pool // of *udpCall

	mu           sync.Mutex
	closed       bool
	ids          *rand.ChaCha8
	calls        map[uint16]*udpCall
	sockets      map[*udpSocket]struct{}
	active       []*udpSocket // those that take new queries
	current      *udpSocket   // the active one that took the last; may be nil
	addrIndex    int          // which of the host's addresses the next socket uses
	generation   int          // how often the active sockets were given up together
	lastReceived time.Time    // when a datagram last arrived on any socket
}

// A udpCall is a query that awaits its reply. It keeps one ID when it is sent
// again, and a reply to any of its copies counts.
type udpCall struct {
	query   []byte       // with the ID that goes upstream
	sockets []*udpSocket // one for each send, the latest last
	timer   *time.Timer
	result  chan udpResult
}

type udpResult struct {
	reply []byte
	err   error
	// socketFailed is set when err is the socket's fault, so that another may work.
	socketFailed bool
}

// newUDP returns a Transport for plain DNS, which turns to TCP when a reply does not fit.
func newUDP(cfg Config) (exchange.Transport, error) {
	tcp, err := newTCP(cfg)
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // never fails
	return &udpTransport{
		Config: cfg, tcp: tcp,
		opening: make(chan struct{}, 1),
		ids:     rand.NewChaCha8(seed),
		calls:   make(map[uint16]*udpCall),
		sockets: make(map[*udpSocket]struct{}),
	}, err
}

func (t *udpTransport) Exchange(ctx, abort context.Context, query []byte) ([]byte, error) {
	reply, err := t.roundTrip(ctx, abort, query)
	switch {
	case errors.Is(err, exchange.ErrMalformed):
		return t.askOverTCP(ctx, abort, query, exchange.ErrMalformed, "the reply over UDP is malformed")
	case errors.Is(err, exchange.ErrTruncated), err == nil && reply[exchange.FlagsByte]&exchange.TruncatedBit != 0:
		return t.askOverTCP(ctx, abort, query, exchange.ErrTruncated, "the answer is too large for UDP")
	case err != nil:
		return nil, err
	}
	copy(reply, query[:2])
	return reply, nil
}

// askOverTCP sends query again over TCP, for the given reason. The server has just
// replied over UDP, so an error does not advise checking the network.
func (t *udpTransport) askOverTCP(ctx, abort context.Context, query []byte, fault error, reason string) ([]byte, error) {
	reply, err := t.tcp.Exchange(ctx, abort, query)
	if err == nil {
		return reply, nil
	}
	cause := exchange.Cause(err)
	if unreached, ok := errors.AsType[*socket.ReachError](err); ok {
		cause = unreached.Reason()
	}
	return nil, exchange.Explain(fmt.Sprintf("%s, and TCP failed (%s); check that the server answers over TCP", reason, cause), errors.Join(fault, err))
}

// roundTrip sends query until a reply comes or its sends are used up. It first waits
// for the retransmission time-out (RTO), which follows the round-trip time.
func (t *udpTransport) roundTrip(ctx, abort context.Context, query []byte) ([]byte, error) {
	c, _ := t.idle.Get().(*udpCall)
	if c == nil {
		c = &udpCall{timer: time.NewTimer(time.Hour), result: make(chan udpResult, 1)}
	}
	c.query = append(c.query[:0], query...)
	defer t.finish(c)

	var (
		started  time.Time
		failures int
		failure  error // of the socket of the last send
	)
	for wait, silent := t.rtt.RTO(), false; ; {
		s, err := t.attach(ctx, abort, c)
		if errors.Is(err, errNoSendsLeft) {
			if failure != nil {
				return nil, failure
			}
			return c.awaitLastReply(ctx, abort)
		} else if err != nil {
			return nil, err
		}
		if started.IsZero() {
			started = time.Now()
		}
		t.tap(true, c.query)
		s.queue.Send(c.query, udpio.Peer{})

		if c.sendsTo(s.remote) == maxSends-1 {
			wait = waitBeforeLastSend(ctx, wait, silent)
		}
		c.timer.Reset(wait)
		select {
		case r := <-c.result:
			// Try a new socket, once for each address: the old one may belong to a
			// network that is gone, and another address may work.
			if failures++; r.socketFailed && failures <= s.addrCount {
				failure = r.err
				continue
			}
			if r.err == nil {
				t.rtt.Observe(time.Since(started))
			}
			return r.reply, r.err
		case <-c.timer.C:
			silent, failure = t.timedOut(s, wait), nil
			wait = min(2*wait, exchange.MaxRTO)
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-abort.Done():
			return nil, abort.Err()
		}
	}
}

// waitBeforeLastSend adjusts the usual wait. While the server replies to others,
// datagrams are only lost here and there, and holding back gains nothing. Either
// way, half of the time that is left is kept for the reply.
func waitBeforeLastSend(ctx context.Context, usual time.Duration, serverIsSilent bool) time.Duration {
	wait := usual
	if serverIsSilent {
		wait = lastSendDelay
	}
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, max(time.Until(deadline), usual)/2)
	}
	return wait
}

// awaitLastReply waits for a reply to any of the copies that were sent.
func (c *udpCall) awaitLastReply(ctx, abort context.Context) ([]byte, error) {
	var giveUp <-chan time.Time
	if _, ok := ctx.Deadline(); !ok {
		c.timer.Reset(lastReplyWait)
		giveUp = c.timer.C
	}
	select {
	case r := <-c.result:
		return r.reply, r.err
	case <-giveUp:
		return nil, context.DeadlineExceeded
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-abort.Done():
		return nil, abort.Err()
	}
}

func (c *udpCall) sendsTo(remote netip.AddrPort) (n int) {
	for _, s := range c.sockets {
		if s.remote == remote {
			n++
		}
	}
	return n
}

// attach makes c await its reply on an active socket, and returns that.
func (t *udpTransport) attach(ctx, abort context.Context, c *udpCall) (*udpSocket, error) {
	if s, err := t.tryAttach(c); s != nil || err != nil {
		return s, err
	}
	select {
	case t.opening <- struct{}{}:
		defer func() { <-t.opening }()
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-abort.Done():
		return nil, abort.Err()
	}
	ctx, release := exchange.WithAbort(ctx, abort)
	defer release()
	for {
		if s, err := t.tryAttach(c); s != nil || err != nil {
			return s, err
		}
		s, err := t.open(ctx)
		if err != nil {
			return nil, err
		}
		t.activate(s)
	}
}

// tryAttach gives c an unused random ID when it is first sent. It returns nil, nil
// if a socket has to be opened first.
func (t *udpTransport) tryAttach(c *udpCall) (*udpSocket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.pick()
	switch {
	case t.closed:
		return nil, net.ErrClosed
	case s == nil:
		return nil, nil
	case c.sendsTo(s.remote) == maxSends:
		return nil, errNoSendsLeft
	case len(c.sockets) == 0:
		if len(t.calls) >= maxUDPCalls {
			return nil, errTooManyCalls
		}
		id := uint16(t.ids.Uint64())
		for t.calls[id] != nil {
			id = uint16(t.ids.Uint64())
		}
		binary.BigEndian.PutUint16(c.query, id)
		t.calls[id] = c
	}
	c.sockets = append(c.sockets, s)
	s.waiting++
	if s.sent++; s.sent >= udpSocketQueries && !t.hasFixedPort() {
		t.retire(s)
	}
	return s, nil
}

// finish frees the ID and the sockets of c, and keeps c for another query.
func (t *udpTransport) finish(c *udpCall) {
	c.timer.Stop()
	t.mu.Lock()
	if len(c.sockets) > 0 {
		delete(t.calls, binary.BigEndian.Uint16(c.query))
	}
	for _, s := range c.sockets {
		t.release(s)
	}
	t.mu.Unlock()

	c.sockets = slices.Delete(c.sockets, 0, len(c.sockets))
	select {
	case <-c.result: // a duplicate, or a reply that came too late
	default:
	}
	t.idle.Put(c)
}

// deliver hands the datagrams that arrived on s to the calls that they answer.
func (t *udpTransport) deliver(s *udpSocket, batch []udpio.Message) {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	s.lastReceived, t.lastReceived = now, now
	for _, m := range batch {
		if len(m.Data) < wire.HeaderSize {
			continue
		}
		// A reply must come to a socket that the query was sent on, so that a forger
		// has to guess the port as well as the ID. With a fixed source port, a new
		// socket also gets the replies meant for the one that it replaced.
		c := t.calls[binary.BigEndian.Uint16(m.Data)]
		if c == nil || (!slices.Contains(c.sockets, s) && !t.hasFixedPort()) {
			continue
		}
		if len(m.Data) > maxDatagram {
			m.Data[exchange.FlagsByte] |= exchange.TruncatedBit // it did not fit the buffer
		}
		switch err := exchange.Match(c.query, m.Data); {
		case err == nil:
			c.complete(udpResult{reply: slices.Clone(m.Data)})
		case !errors.Is(err, exchange.ErrMismatch):
			c.complete(udpResult{err: err})
		}
	}
}

// complete keeps the first result, and drops those that follow it.
func (c *udpCall) complete(r udpResult) {
	select {
	case c.result <- r:
	default:
	}
}

func (t *udpTransport) Close() error {
	t.mu.Lock()
	t.closed = true
	for s := range t.sockets {
		t.discard(s)
	}
	for _, c := range t.calls {
		c.complete(udpResult{err: net.ErrClosed})
	}
	t.mu.Unlock()
	t.readers.Wait()
	return t.tcp.Close()
}
