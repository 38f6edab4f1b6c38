package server

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// quicPacketSize is the least that QUIC allows. With its IP and UDP headers, a packet
// of quic-go's default size does not pass a tunnel with an MTU of 1280.
const quicPacketSize = 1200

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
		InitialPacketSize:              quicPacketSize,
		DisablePathMTUDiscovery:        true, // a path may shrink again, and replies are small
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

var errTooManyHandshakes = errors.New("too many handshakes")

// A handshakeTable limits the QUIC handshakes in progress. They stay out of the connTable
// until they complete, because their source addresses may be spoofed, and a spoofed packet
// must not evict a real connection.
type handshakeTable struct {
	mu        sync.Mutex
	count     int
	perClient map[netip.Addr]int // unverified addresses all count under the zero address
}

type handshakeKey struct{}

// isBusy reports whether new clients have to prove their address with a Retry.
func (t *handshakeTable) isBusy(net.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.count >= retryHandshakes
}

// begin counts a handshake until ctx ends, or until endHandshake is called with the
// context that begin returns.
func (t *handshakeTable) begin(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	var client netip.Addr
	if info.AddrVerified {
		client = clientOf(info.RemoteAddr.String()).Addr()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.count >= maxHandshakes || info.AddrVerified && t.perClient[client] >= retryHandshakes {
		return nil, errTooManyHandshakes
	}
	t.count++
	t.perClient[client]++
	end := sync.OnceFunc(func() { t.end(client) })
	context.AfterFunc(ctx, end)
	return context.WithValue(ctx, handshakeKey{}, end), nil
}

func (t *handshakeTable) end(client netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count--
	if t.perClient[client]--; t.perClient[client] == 0 {
		delete(t.perClient, client)
	}
}

func endHandshake(ctx context.Context) { ctx.Value(handshakeKey{}).(func())() }
