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

	link  link
	ctx   context.Context
	state atomic.Pointer[tls.ConnectionState]
	h2    atomic.Pointer[h2Conn]
}

// CloseReason is the text with which a server ends a QUIC connection.
const CloseReason = "words of the server"

// A link is what carries a Conn: TCP or QUIC.
type link interface {
	io.Writer
	close()
	reset()
	silence()
	goAway()
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// TLS describes the finished handshake, or is nil if there is none.
func (c *Conn) TLS() *tls.ConnectionState { return c.state.Load() }

// Close ends the connection in good order, with no word of warning in HTTP.
// QUIC discards the replies that are still on their way.
func (c *Conn) Close() { c.link.close() }

// Reset ends the connection with a TCP reset, or with an error code in QUIC.
func (c *Conn) Reset() { c.link.reset() }

// Silence leaves the connection open, but for good discards all that is sent on
// it in either direction, PINGs too. Over TCP the server still notices when it closes.
func (c *Conn) Silence() { c.link.silence() }

// GoAway sends a GOAWAY after which the queries received so far can still be
// answered. The client is left to close. Without HTTP/2 or HTTP/3 it is Close.
func (c *Conn) GoAway() {
	if h2 := c.h2.Load(); h2 != nil {
		h2.goAway(maxStreamID)
	} else {
		c.link.goAway()
	}
}

// Write sends bytes with no framing (inside TLS, if any), such as half a reply.
// It fails over QUIC.
func (c *Conn) Write(p []byte) (int, error) { return c.link.Write(p) }

type tcpLink struct {
	net.Conn // socket, or TLS over it
	socket   *socket
}

func (l tcpLink) close()   { l.Close() }
func (l tcpLink) goAway()  { l.Close() }
func (l tcpLink) silence() { l.socket.silent.Store(true) }

func (l tcpLink) reset() {
	_ = l.socket.tcp.SetLinger(0)
	l.socket.Close()
}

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
	raw := &socket{Conn: tcp, tcp: tcp, history: &s.history}
	l := tcpLink{Conn: raw, socket: raw}
	if s.tls != nil {
		l.Conn = tls.Server(raw, s.tls)
	}
	c := &Conn{From: tcp.RemoteAddr().(*net.TCPAddr).AddrPort(), link: l, ctx: ctx}
	s.track(c, func() {
		s.serveConn(c, l.Conn)
		tcp.Close()
		cancel()
	})
}

// track counts c as open for as long as serve runs, in the background.
func (s *Server) track(c *Conn, serve func()) {
	s.mu.Lock()
	silent := s.silent
	s.open[c] = struct{}{}
	s.mu.Unlock()
	if silent {
		c.Silence()
	}
	s.history.record(func(stats *Stats) {
		c.Seq = stats.Opened
		stats.Opened++
		if !s.opts.NoHistory {
			s.history.conns = append(s.history.conns, c)
		}
	})

	s.running.Go(func() {
		serve()
		s.mu.Lock()
		delete(s.open, c)
		s.mu.Unlock()
		s.history.record(func(stats *Stats) { stats.Closed++ })
	})
}

func (s *Server) noteHandshake(c *Conn, state tls.ConnectionState) {
	c.state.Store(&state)
	if state.DidResume {
		s.history.record(func(stats *Stats) { stats.Resumed++ })
	}
}

func (s *Server) serveConn(c *Conn, stream net.Conn) {
	if secure, ok := stream.(*tls.Conn); ok {
		if secure.Handshake() != nil {
			return
		}
		s.noteHandshake(c, secure.ConnectionState())
	}
	in := bufio.NewReader(stream)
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
