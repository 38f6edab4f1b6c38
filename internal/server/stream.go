package server

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// idleTimeout is the time for sending a whole query, from the last query or reply.
	idleTimeout = 10 * time.Second
	// writeTimeout is the time for taking one write of replies.
	writeTimeout = 5 * time.Second

	// A connection is not read while it has maxUnsent bytes of replies waiting.
	// Its misses never stop it, or they would hold up the hits behind them.
	maxUnsent = 16 << 10
	// Misses that were already started add to those bytes. Past maxBacklog in
	// all, a connection with more than a message waiting is closed.
	maxBacklog = 32 << 20

	lengthSize = 2
)

// A stream is one client's connection (RFC 7766, 7858). One goroutine reads it.
// Whoever has a reply writes it, unless another is writing: then that one
// takes it along. So a client that does not read holds up one goroutine only.
type stream struct {
	server *Server
	conn   net.Conn
	socket net.Conn // conn itself, or what carries its TLS
	client netip.AddrPort

	mu       sync.Mutex
	changed  sync.Cond
	active   time.Time // of the last query or reply
	pending  int       // misses in flight
	unsent   []byte
	spare    []byte // takes turns with unsent
	writing  bool
	draining bool // takes no more queries
	aborted  bool // and sends no more replies
}

// newStream speaks TLS on conn, unless config is nil.
func newStream(s *Server, conn net.Conn, config *tls.Config) *stream {
	c := &stream{server: s, conn: conn, socket: conn, active: time.Now()}
	c.changed.L = &c.mu
	if addr, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
		c.client = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	patience := idleTimeout
	if config != nil {
		c.conn, patience = tls.Server(conn, config), handshakeTimeout
	}
	_ = conn.SetDeadline(c.active.Add(patience)) // a TLS handshake also writes
	return c
}

func (c *stream) isEncrypted() bool { return c.conn != c.socket }

func (c *stream) serve() {
	c.readQueries()

	// The client may have closed only its own half, and still expect replies.
	c.mu.Lock()
	c.flush()
	for !c.aborted && (c.pending > 0 || c.writing) {
		c.changed.Wait()
	}
	aborted := c.aborted
	c.mu.Unlock()
	if aborted {
		c.socket.Close() // TLS would wait for the client to take its goodbye
	} else {
		c.conn.Close()
	}
}

func (c *stream) readQueries() {
	r := bufio.NewReaderSize(c.conn, lengthSize+readSize)
	buf := make([]byte, 0, wire.UDPSize)
	for c.awaitRoom(hasMessage(r)) {
		prefix, err := r.Peek(lengthSize)
		if err != nil {
			return
		}
		length := int(binary.BigEndian.Uint16(prefix))
		frame, err := r.Peek(lengthSize + min(length, readSize))
		if err != nil {
			return
		}
		c.answer(buf, frame[lengthSize:])
		if _, err := r.Discard(lengthSize + length); err != nil {
			return
		}
	}
}

// hasMessage reports whether a whole message can be read without waiting.
func hasMessage(r *bufio.Reader) bool {
	b, _ := r.Peek(r.Buffered())
	return len(b) >= lengthSize && len(b)-lengthSize >= int(binary.BigEndian.Uint16(b))
}

// awaitRoom waits until the connection may have another query, and reports
// false if it never will. Replies are held back only while a query is at hand,
// so that pipelined hits leave in one write.
func (c *stream) awaitRoom(atHand bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !atHand || c.full() {
		c.flush()
	}
	for c.full() && !c.aborted {
		c.changed.Wait()
	}
	return !c.aborted && (atHand || !c.draining)
}

func (c *stream) full() bool { return len(c.unsent) >= maxUnsent }

func (c *stream) answer(buf, query []byte) {
	s := c.server
	s.trace(c.client, false, query)
	reply, miss := s.opts.Resolver.Resolve(buf, resolver.Request{Message: query, Client: c.client.Addr(), Stream: true, Encrypted: c.isEncrypted()})
	switch {
	case miss != nil:
		c.mu.Lock()
		c.pending++
		c.touch()
		c.mu.Unlock()
		s.misses.start(job{miss: miss, to: c})
	case reply != nil:
		s.trace(c.client, true, reply)
		c.mu.Lock()
		c.enqueue(reply)
		c.mu.Unlock()
	}
}

func (c *stream) deliver(reply []byte, _ udpio.Peer) {
	c.server.trace(c.client, true, reply)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pending--
	c.enqueue(reply)
	c.flush()
}

// touch restarts the idle time. Like enqueue and flush, it needs c.mu held.
func (c *stream) touch() {
	c.active = time.Now()
	switch {
	case c.draining:
	case c.isEncrypted():
		_ = c.conn.SetReadDeadline(c.active.Add(encryptedIdleTimeout))
	default:
		_ = c.conn.SetReadDeadline(c.active.Add(idleTimeout))
	}
}

func (c *stream) enqueue(reply []byte) {
	if c.aborted {
		return
	}
	c.unsent = append(binary.BigEndian.AppendUint16(c.unsent, uint16(len(reply))), reply...)
	backlog := c.server.conns.backlog.Add(int64(lengthSize + len(reply)))
	if backlog > maxBacklog && len(c.unsent) > maxUnsent+lengthSize+wire.MaxSize {
		c.abortLocked()
	}
}

func (c *stream) takeUnsent() []byte {
	out := c.unsent
	c.unsent, c.spare = c.spare, nil
	c.server.conns.backlog.Add(-int64(len(out)))
	return out
}

// flush writes what is unsent, unless another goroutine is doing so. It lets go
// of c.mu during each write.
func (c *stream) flush() {
	for !c.writing && len(c.unsent) > 0 {
		out := c.takeUnsent()
		c.writing = true
		_ = c.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		c.mu.Unlock()
		_, err := c.conn.Write(out)
		c.mu.Lock()
		c.writing = false
		if err != nil {
			c.abortLocked()
			return
		}
		if cap(out) <= 2*maxUnsent {
			c.spare = out[:0]
		}
		c.touch()
		c.changed.Broadcast()
	}
}

func (c *stream) clientAddr() netip.Addr { return c.client.Addr() }

func (c *stream) activity() (busy bool, last time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending > 0, c.active
}

func (c *stream) stopReading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	_ = c.conn.SetReadDeadline(longAgo)
}

// abort leaves Close, which may block on TLS, to serve.
func (c *stream) abort() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abortLocked()
}

func (c *stream) abortLocked() {
	c.draining, c.aborted = true, true
	c.takeUnsent()
	_ = c.conn.SetDeadline(longAgo)
	c.changed.Broadcast()
}
