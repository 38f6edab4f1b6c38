package server

import (
	"context"
	"net"
	"net/http"
	"os"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// A quicSocket is the socket of a quic:// or h3:// address.
type quicSocket struct {
	protocol  listen.Protocol
	udp       *net.UDPConn
	transport *quic.Transport // nil until it listens
	listener  *quic.Listener
}

func (q *quicSocket) close() {
	if q.transport != nil {
		q.transport.Close()
	}
	q.udp.Close()
}

func (s *Server) listenQUIC(q *quicSocket) (err error) {
	// quic-go prints a warning to stderr, bypassing our logger, if the system grants less
	// than the megabytes of socket buffer that bulk transfers need. This variable is the
	// only way to turn that off.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")

	config := &quic.Config{ // without 0-RTT, whose queries could be replayed
		HandshakeIdleTimeout:           handshakeTimeout / 2, // quic-go allows twice this for the whole handshake
		MaxIdleTimeout:                 encryptedIdleTimeout,
		MaxIncomingStreams:             maxStreams,
		MaxIncomingUniStreams:          -1,
		InitialStreamReceiveWindow:     maxHeaderBytes,
		MaxStreamReceiveWindow:         maxHeaderBytes,
		InitialConnectionReceiveWindow: receiveWindow,
		MaxConnectionReceiveWindow:     receiveWindow,
	}
	if q.protocol == listen.HTTP3 {
		config.MaxIncomingUniStreams = 8 // one control stream, two for QPACK, and some of reserved types (RFC 9114, 6.2.3)
	}
	q.transport = &quic.Transport{Conn: q.udp, VerifySourceAddress: s.handshakes.isBusy, ConnContext: s.handshakes.begin}
	q.listener, err = q.transport.Listen(s.tlsConfig(q.protocol), config)
	return err
}

func (s *Server) serveQUIC(q *quicSocket) {
	for {
		conn, err := q.listener.Accept(context.Background())
		if err != nil {
			if !s.isStopping() {
				s.opts.Logger.Error("a listener has failed", "address", q.protocol.Prefix()+q.udp.LocalAddr().String(), "error", err)
			}
			return
		}
		endHandshake(conn.Context())
		if q.protocol == listen.HTTP3 {
			s.readers.Go(func() { s.serveHTTP3(conn) })
		} else {
			s.readers.Go(func() { s.serveDoQ(conn) })
		}
	}
}

func (s *Server) newQUICSession(conn *quic.Conn, noError quic.ApplicationErrorCode) *session {
	return s.newSession(conn.RemoteAddr(), func() {
		go func() { _ = conn.CloseWithError(noError, "") }() // it blocks until the connection has shut down
	})
}

// acceptStreams serves each stream on a goroutine until conn ends. A stream that is over
// the limit, or comes during a shutdown, is reset with the error code refused.
func (c *session) acceptStreams(conn *quic.Conn, refused quic.StreamErrorCode, serve func(*quic.Stream)) {
	for {
		str, err := conn.AcceptStream(context.Background())
		if err != nil {
			return
		}
		if c.server.isStopping() || !c.openStream() {
			resetStream(str, refused)
			continue
		}
		go func() {
			defer c.closeStream()
			serve(str)
		}()
	}
}

func resetStream(str *quic.Stream, code quic.StreamErrorCode) {
	str.CancelRead(code)
	str.CancelWrite(code)
}

// serveHTTP3 accepts the streams itself instead of leaving that to http3.Server, so that a
// stream counts towards the limit even if its headers never arrive.
func (s *Server) serveHTTP3(conn *quic.Conn) {
	c := s.newQUICSession(conn, quic.ApplicationErrorCode(http3.ErrCodeNoError))
	defer c.ended()
	web := &http3.Server{Handler: http.HandlerFunc(c.serveDoH), MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: requestTimeout}
	h3, err := web.NewRawServerConn(conn)
	if err != nil {
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeStreamCreationError), "")
		return
	}
	s.readers.Go(func() {
		for {
			str, err := conn.AcceptUniStream(context.Background())
			if err != nil {
				return
			}
			s.readers.Go(func() { h3.HandleUnidirectionalStream(str) })
		}
	})
	c.acceptStreams(conn, quic.StreamErrorCode(http3.ErrCodeRequestRejected), h3.HandleRequestStream)
}
