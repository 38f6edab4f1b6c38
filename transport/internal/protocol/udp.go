package protocol

import (
	"context"
	crand "crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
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
	// maxCallSockets limits the sockets on which one retransmitted query waits for
	// its reply.
	maxCallSockets = 6
)

var errTooManyCalls = errors.New("too many queries are waiting for this upstream")

// A udpTransport shares short-lived connected sockets among many queries, and
// tells their replies apart by random IDs.
type udpTransport struct {
	Config
	tcp     exchange.Transport // for replies that do not fit
	rtt     exchange.RTT
	opening chan struct{} // held by the one query that opens a socket
	readers sync.WaitGroup
	idle    sync.Pool // of *udpCall

	mu        sync.Mutex
	closed    bool
	ids       *rand.ChaCha8
	calls     map[uint16]*udpCall
	sockets   map[*udpSocket]struct{}
	current   *udpSocket // takes new queries; may be nil
	addrIndex int        // which of the host's addresses the next socket uses
}

// A udpCall is a query that awaits its reply. It keeps one ID when it is sent
// again, and a reply to any of its copies counts.
type udpCall struct {
	query   []byte       // with the ID that goes upstream
	sockets []*udpSocket // on which it was sent, the latest last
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
		return t.askOverTCP(ctx, abort, query, "the reply over UDP is malformed")
	case errors.Is(err, exchange.ErrTruncated), err == nil && reply[exchange.FlagsByte]&exchange.TruncatedBit != 0:
		return t.askOverTCP(ctx, abort, query, "the answer is too large for UDP")
	case err != nil:
		return nil, err
	}
	copy(reply, query[:2])
	return reply, nil
}

// askOverTCP sends query again over TCP, for the given reason. The server has just
// replied over UDP, so an error does not advise checking the network.
func (t *udpTransport) askOverTCP(ctx, abort context.Context, query []byte, reason string) ([]byte, error) {
	reply, err := t.tcp.Exchange(ctx, abort, query)
	if err == nil {
		return reply, nil
	}
	cause := exchange.Cause(err)
	if unreached, ok := errors.AsType[*socket.ReachError](err); ok {
		cause = unreached.Reason()
	}
	return nil, exchange.Explain(fmt.Sprintf("%s, and TCP failed (%s); check that the server answers over TCP", reason, cause), err)
}

// roundTrip sends query until a reply comes. It first waits for the retransmission
// time-out (RTO), which follows the round-trip time, and then twice as long each time.
func (t *udpTransport) roundTrip(ctx, abort context.Context, query []byte) ([]byte, error) {
	c, _ := t.idle.Get().(*udpCall)
	if c == nil {
		c = &udpCall{timer: time.NewTimer(time.Hour), result: make(chan udpResult, 1)}
	}
	c.query = append(c.query[:0], query...)
	defer t.finish(c)

	var started time.Time
	for wait, failures := t.rtt.RTO(), 0; ; {
		s, err := t.attach(ctx, abort, c)
		if err != nil {
			return nil, err
		}
		if started.IsZero() {
			started = time.Now()
		}
		t.tap(true, c.query)
		s.queue.Send(c.query, udpio.Peer{})

		c.timer.Reset(wait)
		select {
		case r := <-c.result:
			// Try a new socket, once for each address: the old one may belong to a
			// network that is gone, and another address may work.
			if failures++; r.socketFailed && failures <= s.addrCount {
				continue
			}
			if r.err == nil {
				t.rtt.Observe(time.Since(started))
			}
			return r.reply, r.err
		case <-c.timer.C:
			t.timedOut(s, wait)
			wait = min(2*wait, exchange.MaxRTO)
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-abort.Done():
			return nil, abort.Err()
		}
	}
}

// attach makes c await its reply on the socket that takes new queries, and returns that.
func (t *udpTransport) attach(ctx, abort context.Context, c *udpCall) (*udpSocket, error) {
	if s, err := t.attachToCurrent(c); s != nil || err != nil {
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
	if s, err := t.attachToCurrent(c); s != nil || err != nil {
		return s, err
	}
	ctx, release := exchange.WithAbort(ctx, abort)
	defer release()
	s, err := t.open(ctx)
	if err != nil {
		return nil, err
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.makeCurrent(s)
	return t.attachLocked(c)
}

func (t *udpTransport) attachToCurrent(c *udpCall) (*udpSocket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.attachLocked(c)
}

// attachLocked gives c an unused random ID when it is first sent. It returns nil, nil
// if a socket has to be opened first. The caller holds t.mu.
func (t *udpTransport) attachLocked(c *udpCall) (*udpSocket, error) {
	s := t.current
	switch {
	case t.closed:
		return nil, net.ErrClosed
	case s == nil || slices.Contains(c.sockets, s):
		return s, nil
	case len(c.sockets) == maxCallSockets:
		t.release(c.sockets[0])
		c.sockets = slices.Delete(c.sockets, 0, 1)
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
	s.lastReceived = now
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
