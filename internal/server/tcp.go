package server

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// idleTimeout is how long a plain TCP client has to send a whole query, counted from
	// its last query or reply.
	idleTimeout = 10 * time.Second
	// writeTimeout is how long one write may wait for the client to read.
	writeTimeout = 5 * time.Second

	// maxUnsent is the backpressure limit: a connection is not read while this many bytes
	// of its replies wait to be written. Pending misses do not count, or slow names would
	// delay the cache hits that are pipelined behind them.
	maxUnsent = 16 << 10
	// Misses that have already started can push a connection past maxUnsent. So once
	// maxAllUnsent bytes wait on all connections together, one that is over its limit by
	// more than a whole message is closed.
	maxAllUnsent = 32 << 20

	// lengthSize is the size of the length prefix of each message.
	lengthSize = 2
)

// A tcpConn is a client's TCP or TLS connection (RFC 7766, 7858).
//
// One goroutine reads it, and there is no writer goroutine. Whichever goroutine has a
// reply appends it to unsent, and then writes that buffer unless another one is already
// writing, in which case the other sends the reply too. So a client that does not read
// blocks one goroutine at most.
type tcpConn struct {
	server      *Server
	conn        net.Conn
	socket      net.Conn // the TCP connection under TLS, or else conn itself
	client      netip.AddrPort
	clientID    string // set before the first query is read
	idleTimeout time.Duration

	mu       sync.Mutex
	changed  sync.Cond // signalled when a write ends or the connection is aborted
	active   time.Time // of the last query or reply
	pending  int       // misses that have no reply yet
	unsent   []byte    // replies with their length prefixes
	spare    []byte    // the buffer of the last write, to be reused as unsent
	writing  bool
	draining bool // no more queries are read
	aborted  bool // no more replies are sent either
}

// serveTCP accepts the TCP or TLS connections of l, and serves each on a goroutine.
func (s *Server) serveTCP(l net.Listener, p listen.Protocol) {
	var config *tls.Config
	if p == listen.TLS {
		config = s.tlsConfig(p)
	}
	for {
		conn, ok := s.accept(l)
		if !ok {
			return
		}
		c := newTCPConn(s, conn, config)
		if !s.conns.add(c) {
			conn.Close()
			continue
		}
		s.readers.Go(func() {
			c.serve()
			s.conns.remove(c)
		})
	}
}

// newTCPConn wraps conn, in TLS unless config is nil.
func newTCPConn(s *Server, conn net.Conn, config *tls.Config) *tcpConn {
	c := &tcpConn{server: s, conn: conn, socket: conn, idleTimeout: idleTimeout, active: time.Now()}
	c.changed.L = &c.mu
	if addr, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
		c.client = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	firstQuery := idleTimeout
	if config != nil {
		c.conn, c.idleTimeout, firstQuery = tls.Server(conn, config), encryptedIdleTimeout, handshakeTimeout
	}
	_ = conn.SetDeadline(c.active.Add(firstQuery)) // a TLS handshake also writes
	return c
}

func (c *tcpConn) isEncrypted() bool { return c.conn != c.socket }

// serve answers queries until the client or the server ends the connection.
func (c *tcpConn) serve() {
	if c.handshake() {
		c.readQueries()
	}

	// The client may have closed only its own half, and still expect replies.
	c.mu.Lock()
	c.flush()
	for !c.aborted && (c.pending > 0 || c.writing) {
		c.changed.Wait()
	}
	aborted := c.aborted
	c.mu.Unlock()
	if aborted {
		c.socket.Close() // closing the TLS layer could block on sending close_notify
	} else {
		c.conn.Close()
	}
}

// handshake learns the ID of a TLS client, and reports whether queries may follow.
func (c *tcpConn) handshake() bool {
	conn, ok := c.conn.(*tls.Conn)
	if !ok {
		return true
	}
	if conn.Handshake() != nil {
		return false
	}
	c.clientID = c.server.idInServerName(new(conn.ConnectionState()))
	return true
}

// readQueries answers each length-prefixed message. Of one that is too large it passes on
// only readSize bytes, which the resolver rejects, and skips the rest.
func (c *tcpConn) readQueries() {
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

// awaitRoom sends the waiting replies, and blocks while too many are unsent. It reports
// whether another query should be read. While a whole query is already buffered it holds
// the replies back, so that those to pipelined queries leave in one write.
func (c *tcpConn) awaitRoom(queryBuffered bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !queryBuffered || c.full() {
		c.flush()
	}
	for c.full() && !c.aborted {
		c.changed.Wait()
	}
	return !c.aborted && (queryBuffered || !c.draining)
}

func (c *tcpConn) full() bool { return len(c.unsent) >= maxUnsent }

// answer queues the reply to query, or starts the miss that will.
func (c *tcpConn) answer(buf, query []byte) {
	s := c.server
	s.tracePacket(c.client, false, query)
	reply, miss := s.opts.Resolver.Resolve(buf, resolver.Request{Message: query, Client: c.client.Addr(), ClientID: c.clientID, Stream: true, Encrypted: c.isEncrypted()})
	switch {
	case miss != nil:
		c.mu.Lock()
		c.pending++
		c.markActive()
		c.mu.Unlock()
		s.misses.start(job{miss: miss, to: c})
	case reply != nil:
		s.tracePacket(c.client, true, reply)
		c.mu.Lock()
		c.enqueue(reply)
		c.mu.Unlock()
	}
}

// sendReply implements replySender.
func (c *tcpConn) sendReply(reply []byte, _ udpio.Peer) {
	c.server.tracePacket(c.client, true, reply)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pending--
	c.enqueue(reply)
	c.flush()
}

// markActive restarts the idle timeout. c.mu must be held.
func (c *tcpConn) markActive() {
	c.active = time.Now()
	if !c.draining {
		_ = c.conn.SetReadDeadline(c.active.Add(c.idleTimeout))
	}
}

// enqueue adds reply to the unsent bytes. c.mu must be held.
func (c *tcpConn) enqueue(reply []byte) {
	if c.aborted {
		return
	}
	c.unsent = append(binary.BigEndian.AppendUint16(c.unsent, uint16(len(reply))), reply...)
	unsentBytes := c.server.conns.unsentBytes.Add(int64(lengthSize + len(reply)))
	if unsentBytes > maxAllUnsent && len(c.unsent) > maxUnsent+lengthSize+wire.MaxSize {
		c.abortLocked()
	}
}

func (c *tcpConn) takeUnsent() []byte {
	out := c.unsent
	c.unsent, c.spare = c.spare, nil
	c.server.conns.unsentBytes.Add(-int64(len(out)))
	return out
}

// flush writes the unsent bytes, unless another goroutine is doing so. c.mu must be held,
// and is released during each write.
func (c *tcpConn) flush() {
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
		c.markActive()
		c.changed.Broadcast()
	}
}

func (c *tcpConn) clientAddr() netip.Addr { return c.client.Addr() }

func (c *tcpConn) activity() (busy bool, last time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending > 0, c.active
}

func (c *tcpConn) stopReading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	_ = c.conn.SetReadDeadline(aLongTimeAgo)
}

// abort only interrupts reads and writes. Close can block under TLS, so serve calls it.
func (c *tcpConn) abort() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abortLocked()
}

func (c *tcpConn) abortLocked() {
	c.draining, c.aborted = true, true
	c.takeUnsent()
	_ = c.conn.SetDeadline(aLongTimeAgo)
	c.changed.Broadcast()
}
