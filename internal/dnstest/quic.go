package dnstest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Error codes of RFC 9250.
const (
	doqNoError       = 0
	doqInternalError = 1
	doqProtocolError = 2
)

// A quicSocket is a server's port, which can go silent toward any peer. It hides
// all else of the socket, so that quic-go can neither bypass it nor warn of its buffers.
type quicSocket struct {
	net.PacketConn
	server *Server
}

func (quicSocket) SetReadBuffer(int) error  { return nil }
func (quicSocket) SetWriteBuffer(int) error { return nil }

func (s quicSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := s.PacketConn.ReadFrom(p)
		if err != nil || s.server.reachable(from.(*net.UDPAddr).AddrPort()) {
			return n, from, err
		}
		s.server.history.record(func(stats *Stats) { stats.Ignored++ })
	}
}

func (s quicSocket) WriteTo(p []byte, to net.Addr) (int, error) {
	if !s.server.reachable(to.(*net.UDPAddr).AddrPort()) {
		return len(p), nil
	}
	return s.PacketConn.WriteTo(p, to)
}

// listenQUIC takes s.addr and serves it.
func (s *Server) listenQUIC() error {
	packets, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.addr))
	if err != nil {
		return err
	}
	_ = packets.SetReadBuffer(udpReadBuffer)
	transport := &quic.Transport{Conn: quicSocket{packets, s}}
	listener, err := transport.Listen(s.tls, &quic.Config{
		MaxIncomingStreams: int64(s.opts.MaxStreams),
		MaxIdleTimeout:     time.Minute,
	})
	if err != nil {
		packets.Close()
		return err
	}
	s.notePort(packets.LocalAddr().(*net.UDPAddr).Port)

	accepted := make(chan struct{})
	s.running.Go(func() {
		defer close(accepted)
		for {
			conn, err := listener.Accept(context.Background())
			if err != nil {
				return
			}
			s.adoptQUIC(conn)
		}
	})
	s.stop = func() {
		_ = listener.Close()
		<-accepted
		s.CloseConns()
		_ = transport.Close()
		packets.Close()
	}
	return nil
}

// A quicLink is a QUIC connection under DoQ or HTTP/3.
type quicLink struct {
	server *Server
	conn   *quic.Conn
	h3     *http3.Server // of this connection alone, so that its Shutdown is one GOAWAY
}

func (s *Server) adoptQUIC(conn *quic.Conn) {
	l := &quicLink{server: s, conn: conn}
	c := &Conn{From: conn.RemoteAddr().(*net.UDPAddr).AddrPort(), link: l, ctx: conn.Context()}
	if s.opts.Protocol == DoH3 {
		l.h3 = &http3.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serveHTTP3(c, w, r) })}
	}
	s.noteHandshake(c, conn.ConnectionState().TLS)
	s.track(c, func() {
		if l.h3 != nil {
			_ = l.h3.ServeQUICConn(conn)
			l.close()
			return
		}
		for {
			stream, err := conn.AcceptStream(context.Background())
			if err != nil {
				return
			}
			s.running.Go(func() { s.serveDoQ(c, stream) })
		}
	})
}

func (l *quicLink) close() { l.end(doqNoError, http3.ErrCodeNoError) }
func (l *quicLink) reset() { l.end(doqInternalError, http3.ErrCodeInternalError) }

func (l *quicLink) end(code quic.ApplicationErrorCode, h3Code http3.ErrCode) {
	if l.h3 != nil {
		code = quic.ApplicationErrorCode(h3Code)
	}
	_ = l.conn.CloseWithError(code, CloseReason)
}

func (l *quicLink) silence() {
	l.server.mu.Lock()
	defer l.server.mu.Unlock()
	l.server.peers[l.conn.RemoteAddr().(*net.UDPAddr).AddrPort()] = true
}

func (l *quicLink) goAway() {
	if l.h3 == nil {
		l.close()
		return
	}
	go func() { _ = l.h3.Shutdown(l.conn.Context()) }()
}

func (l *quicLink) Write([]byte) (int, error) {
	return 0, errors.New("dnstest: QUIC has no bytes outside its streams")
}

// serveDoQ holds a stream to RFC 9250, and dispatches its query.
func (s *Server) serveDoQ(c *Conn, stream *quic.Stream) {
	framed, err := io.ReadAll(io.LimitReader(stream, 2*dns.MaxMsgSize))
	if err != nil {
		stream.CancelWrite(doqNoError)
		return
	}
	in := bytes.NewReader(framed)
	msg, err := ReadFrame(in)
	if err != nil || in.Len() > 0 || !bytes.HasPrefix(msg, []byte{0, 0}) {
		c.link.(*quicLink).end(doqProtocolError, 0)
		return
	}
	// A stream that the client cancels counts toward its limit until it is closed here.
	context.AfterFunc(stream.Context(), func() { _ = stream.Close() })
	var once sync.Once
	s.dispatch(&Query{
		Raw: msg, Conn: c,
		abort: func() { stream.CancelWrite(doqInternalError) },
		send: func(msg []byte) {
			once.Do(func() {
				_, _ = stream.Write(Frame(msg))
				_ = stream.Close()
			})
		},
	})
}

func (s *Server) serveHTTP3(c *Conn, w http.ResponseWriter, req *http.Request) {
	body, err := io.ReadAll(io.LimitReader(req.Body, dns.MaxMsgSize))
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	outcome := make(chan *Response, 1) // nil resets the stream
	answer := func(r *Response) {
		select {
		case outcome <- r:
		default:
		}
	}
	s.dispatchHTTP(&Query{Raw: body, Conn: c, HTTP: req.Clone(c.ctx), answer: answer, abort: func() { answer(nil) }})
	var r *Response
	select {
	case r = <-outcome:
	case <-req.Context().Done():
	}
	if r == nil {
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), r.Header)
	w.WriteHeader(r.Status)
	_, _ = w.Write(r.Body)
}
