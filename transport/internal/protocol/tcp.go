package protocol

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	maxStreamConns = 4
	// maxPipelined is the most queries in progress on one stream.
	maxPipelined = 512
	lengthPrefix = 2
)

var errStreamClosed = errors.New("connection closed without a reply")

// newTCP returns a Transport that pipelines queries over TCP (RFC 7766).
func newTCP(cfg Config) (exchange.Transport, error) {
	return newPipelinePool(func(ctx context.Context, changed func()) (pool.Conn, error) {
		stream, err := cfg.Dialer.DialTCP(ctx)
		if err != nil {
			return nil, err
		}
		return newStreamConn(socket.QueueWrites(stream), cfg.tap, changed), nil
	}), nil
}

func newPipelinePool(connect pool.ConnectFunc) *pool.Pool {
	p := pool.New(maxStreamConns, connect)
	p.Pipelined = true
	return p
}

// A streamConn carries length-prefixed messages, under IDs of its own. Those
// need not be random, as nobody off the path can write into a stream.
type streamConn struct {
	stream net.Conn
	tap    tapFunc

	mu       sync.Mutex
	reserved int
	lastID   uint16
	pending  map[uint16]*streamCall
	frame    []byte // scratch
	err      error  // why it takes no more queries
}

type streamCall struct {
	query []byte
	done  chan struct{} // closed once reply or err is set
	reply []byte
	err   error
}

// newStreamConn takes over stream, whose Write must not block.
func newStreamConn(stream net.Conn, tap tapFunc, changed func()) *streamConn {
	c := &streamConn{stream: stream, tap: tap, pending: make(map[uint16]*streamCall)}
	go func() {
		c.fail(c.readLoop())
		changed()
	}()
	return c
}

func (c *streamConn) Multiplexed() bool { return true }

func (c *streamConn) Close() { c.fail(net.ErrClosed) }

func (c *streamConn) Closing() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err != nil
}

func (c *streamConn) Reserve() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil || c.reserved+len(c.pending) >= maxPipelined {
		return false
	}
	c.reserved++
	return true
}

func (c *streamConn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	call := &streamCall{query: query, done: make(chan struct{})}
	id, err := c.send(call)
	if err != nil {
		return nil, err
	}
	select {
	case <-call.done:
		return call.reply, call.err
	case <-ctx.Done():
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.pending[id] == call {
			delete(c.pending, id)
		}
		return nil, ctx.Err()
	}
}

func (c *streamConn) send(call *streamCall) (id uint16, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reserved--
	if c.err != nil {
		return 0, c.err
	}
	for id = c.lastID + 1; c.pending[id] != nil; {
		id++
	}
	c.lastID = id
	c.frame = binary.BigEndian.AppendUint16(c.frame[:0], uint16(len(call.query)))
	c.frame = append(c.frame, call.query...)
	binary.BigEndian.PutUint16(c.frame[lengthPrefix:], id)
	exchange.OfferStreamSize(c.frame[lengthPrefix:])
	c.tap(true, c.frame[lengthPrefix:])
	if _, c.err = c.stream.Write(c.frame); c.err != nil {
		return 0, c.err
	}
	c.pending[id] = call
	return id, nil
}

func (c *streamConn) readLoop() error {
	r := bufio.NewReader(c.stream)
	for {
		reply, err := readFrame(r)
		if err != nil {
			return err
		}
		c.tap(false, reply)
		if len(reply) < wire.HeaderSize {
			return wire.ErrMalformed
		}
		c.deliver(reply)
	}
}

// readFrame reads one length-prefixed message.
func readFrame(r io.Reader) (msg []byte, err error) {
	var length [lengthPrefix]byte
	if _, err = io.ReadFull(r, length[:]); err == nil {
		msg = make([]byte, binary.BigEndian.Uint16(length[:]))
		_, err = io.ReadFull(r, msg)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errStreamClosed
	}
	return msg, err
}

// deliver hands reply to the call that it answers, if there is one.
func (c *streamConn) deliver(reply []byte) {
	id := binary.BigEndian.Uint16(reply)
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.pending[id]
	if call == nil {
		return
	}
	switch err := exchange.Match(call.query, reply); {
	case errors.Is(err, exchange.ErrMismatch):
		return
	case err != nil:
		call.err = exchange.BadReply(err)
	default:
		copy(reply, call.query[:2])
		call.reply = reply
	}
	delete(c.pending, id)
	close(call.done)
}

// fail closes the stream, and ends the calls on it with err.
func (c *streamConn) fail(err error) {
	c.mu.Lock()
	c.err = err
	for _, call := range c.pending {
		call.err = err
		close(call.done)
	}
	clear(c.pending)
	c.mu.Unlock()
	_ = c.stream.Close()
}
