package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

type sessionKey struct{}

// serveHTTPS serves HTTP/2 and HTTP/1.1 on the connections of l.
func (s *Server) serveHTTPS(l net.Listener) {
	web := &http.Server{
		Handler: http.HandlerFunc(serveRequest),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, sessionKey{}, conn.(*tls.Conn).NetConn().(*httpConn).session)
		},
		ReadHeaderTimeout: handshakeTimeout, // net/http also applies it to the TLS handshake
		ReadTimeout:       requestTimeout,
		IdleTimeout:       encryptedIdleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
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
	// Accept fails only once the server is stopping, and each session ends by itself then.
	_ = web.Serve(tls.NewListener(httpListener{l, s}, s.tlsConfig(listen.HTTPS)))
	_ = web.Shutdown(context.Background())
}

func serveRequest(w http.ResponseWriter, r *http.Request) {
	c := r.Context().Value(sessionKey{}).(*session)
	if !c.openStream() {
		httpError{http.StatusServiceUnavailable, "too many requests at once"}.send(w)
		return
	}
	defer c.closeStream()
	c.serveDoH(w, r)
}

// An httpListener makes a session of each connection as it is accepted, so that those
// still in their TLS handshake count towards the limit too.
type httpListener struct {
	net.Listener
	server *Server
}

func (l httpListener) Accept() (net.Conn, error) {
	conn, ok := l.server.accept(l.Listener)
	if !ok {
		return nil, net.ErrClosed
	}
	return &httpConn{conn, l.server.newSession(conn.RemoteAddr(), func() { conn.Close() })}, nil
}

// An httpConn ends its session when net/http closes it.
type httpConn struct {
	net.Conn
	session *session
}

func (c *httpConn) Close() error {
	c.session.ended()
	return c.Conn.Close()
}
