package dnstest

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
)

// A Conn is a connection that a server accepted.
type Conn struct {
	Seq  int // 0 for the server's first connection
	From netip.AddrPort

	socket *socket
	stream net.Conn // socket, or TLS over it
	ctx    context.Context
	state  atomic.Pointer[tls.ConnectionState]
	h2     atomic.Pointer[h2Conn]
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// TLS describes the finished handshake, or is nil if there is none.
func (c *Conn) TLS() *tls.ConnectionState { return c.state.Load() }

// Close ends the connection in good order, with no word of warning in HTTP.
func (c *Conn) Close() { c.stream.Close() }

// Reset ends the connection with a TCP reset.
func (c *Conn) Reset() {
	_ = c.socket.tcp.SetLinger(0)
	c.socket.Close()
}

// Silence leaves the connection open, but for good discards all that is sent on
// it in either direction, PINGs too. The server still notices when it closes.
func (c *Conn) Silence() { c.socket.silent.Store(true) }

// GoAway sends a GOAWAY after which the queries received so far can still be
// answered. The client is left to close. Without HTTP/2 it is Close.
func (c *Conn) GoAway() {
	if h2 := c.h2.Load(); h2 != nil {
		h2.goAway(maxStreamID)
	} else {
		c.Close()
	}
}

// Write sends bytes with no framing (inside TLS, if any), such as half a reply.
func (c *Conn) Write(p []byte) (int, error) { return c.stream.Write(p) }

// A socket is a TCP connection that can go silent.
type socket struct {
	net.Conn
	tcp     *net.TCPConn
	history *history
	silent  atomic.Bool
}

func (s *socket) Read(p []byte) (int, error) {
	for {
		n, err := s.Conn.Read(p)
		if !s.silent.Load() {
			return n, err
		}
		if err != nil {
			return 0, err
		}
		s.history.record(func(stats *Stats) { stats.Ignored++ })
	}
}

func (s *socket) Write(p []byte) (int, error) {
	if s.silent.Load() {
		return len(p), nil
	}
	return s.Conn.Write(p)
}

func (s *Server) accept(ctx context.Context, listener *net.TCPListener) {
	for {
		tcp, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			s.adopt(ctx, tcp)
		}
	}
}

// adopt records a new connection and serves it in the background.
func (s *Server) adopt(ctx context.Context, tcp *net.TCPConn) {
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { tcp.Close() })
	c := &Conn{
		From:   tcp.RemoteAddr().(*net.TCPAddr).AddrPort(),
		socket: &socket{Conn: tcp, tcp: tcp, history: &s.history},
		ctx:    ctx,
	}
	c.stream = c.socket
	if s.tls != nil {
		c.stream = tls.Server(c.socket, s.tls)
	}

	s.mu.Lock()
	c.socket.silent.Store(s.silent)
	s.open[c] = struct{}{}
	s.mu.Unlock()
	s.history.record(func(stats *Stats) {
		c.Seq = stats.Opened
		stats.Opened++
		if !s.opts.NoHistory {
			s.history.conns = append(s.history.conns, c)
		}
	})

	s.running.Go(func() {
		s.serveConn(c)
		tcp.Close()
		cancel()
		s.mu.Lock()
		delete(s.open, c)
		s.mu.Unlock()
		s.history.record(func(stats *Stats) { stats.Closed++ })
	})
}

func (s *Server) serveConn(c *Conn) {
	if secure, ok := c.stream.(*tls.Conn); ok {
		if secure.Handshake() != nil {
			return
		}
		state := secure.ConnectionState()
		c.state.Store(&state)
		if state.DidResume {
			s.history.record(func(stats *Stats) { stats.Resumed++ })
		}
	}
	in := bufio.NewReader(c.stream)
	switch s.opts.Protocol {
	case DoH:
		s.serveHTTP2(c, in)
	case DoH1:
		s.serveHTTP1(c, in)
	default:
		s.serveStream(c, in)
	}
}

// serveStream reads length-prefixed queries, and lets them be answered in any order.
func (s *Server) serveStream(c *Conn, in io.Reader) {
	send := func(msg []byte) { _, _ = c.Write(Frame(msg)) }
	for {
		msg, err := ReadFrame(in)
		if err != nil {
			return
		}
		s.dispatch(&Query{Raw: msg, Conn: c, send: send})
	}
}

// Frame returns msg behind its length, as TCP carries it.
func Frame(msg []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(msg))), msg...)
}

// ReadFrame reads one message as TCP carries it.
func ReadFrame(r io.Reader) ([]byte, error) {
	var length [2]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, err
	}
	msg := make([]byte, binary.BigEndian.Uint16(length[:]))
	_, err := io.ReadFull(r, msg)
	return msg, err
}
