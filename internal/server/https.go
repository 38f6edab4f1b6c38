package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

type httpConnKey struct{}

// serveHTTPS serves HTTP/2 and HTTP/1.1 on the connections of l.
func (s *Server) serveHTTPS(l net.Listener) {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true) // as which net/http sees an http2Conn
	web := &http.Server{
		Protocols: &protocols,
		Handler:   http.HandlerFunc(serveRequest),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, httpConnKey{}, socketOf(conn))
		},
		ReadTimeout:    requestTimeout,
		IdleTimeout:    encryptedIdleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams:          maxStreams,
			MaxReadFrameSize:              maxHeaderBytes,
			MaxReceiveBufferPerConnection: receiveWindow,
			WriteByteTimeout:              writeTimeout,
		},
		DisableGeneralOptionsHandler: true,
		// Anyone who can connect could fill the log with failed handshakes.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
	secured := httpListener{l, make(chan net.Conn), s.stopping}
	s.readers.Go(func() { s.acceptHTTPS(secured) })
	// Accept fails only once the server is stopping, and each session ends by itself then.
	_ = web.Serve(secured)
	_ = web.Shutdown(context.Background())
}

func serveRequest(w http.ResponseWriter, r *http.Request) {
	conn := r.Context().Value(httpConnKey{}).(*httpConn)
	c := conn.session
	if !c.openStream() {
		httpError{http.StatusServiceUnavailable, "too many requests at once"}.send(w)
		return
	}
	defer c.closeStream()
	r.TLS = &conn.state // net/http cannot see it through an http2Conn
	c.serveDoH(w, r)
}

// acceptHTTPS makes a session of each connection as it is accepted, so that those still in
// their TLS handshake count towards the limit too.
func (s *Server) acceptHTTPS(l httpListener) {
	config := s.tlsConfig(listen.HTTPS)
	for {
		conn, ok := s.accept(l.Listener)
		if !ok {
			return
		}
		c := &httpConn{corkedConn: corkedConn{Conn: conn}, session: s.newSession(conn.RemoteAddr(), func() { conn.Close() })}
		s.readers.Go(func() {
			select {
			case l.conns <- c.handshake(config):
			case <-s.stopping:
				c.Close()
			}
		})
	}
}

// An httpListener gives net/http the connections whose handshake is over.
type httpListener struct {
	net.Listener
	conns    chan net.Conn
	stopping <-chan struct{}
}

func (l httpListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.stopping:
		return nil, net.ErrClosed
	}
}

// An httpConn is the socket under TLS. It ends its session when net/http closes it.
type httpConn struct {
	corkedConn
	session *session
	state   tls.ConnectionState
}

// handshake returns the connection for net/http to serve. That gets a failed one too, to
// tell a client that spoke plain HTTP, and HTTP/2 on TLS 1.2, to check its cipher suite.
func (c *httpConn) handshake(config *tls.Config) net.Conn {
	conn := tls.Server(c, config)
	_ = c.SetDeadline(time.Now().Add(handshakeTimeout))
	err := conn.Handshake()
	_ = c.SetDeadline(time.Time{})
	c.state = conn.ConnectionState()
	if err == nil && c.state.NegotiatedProtocol == "h2" && c.state.Version >= tls.VersionTLS13 {
		return &http2Conn{Conn: conn, socket: c}
	}
	return conn
}

// socketOf returns the httpConn whose handshake returned conn.
func socketOf(conn net.Conn) *httpConn {
	if h2, ok := conn.(*http2Conn); ok {
		return h2.socket
	}
	return conn.(*tls.Conn).NetConn().(*httpConn)
}

func (c *httpConn) Close() error {
	c.session.ended()
	return c.Conn.Close()
}
