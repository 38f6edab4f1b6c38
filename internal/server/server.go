package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// readSize is one more than the largest query, so that the resolver can tell a
// query that was cut off from one that fits.
const readSize = wire.MaxQuerySize + 1

// aLongTimeAgo is a deadline in the past, which interrupts a blocked read or write.
var aLongTimeAgo = time.Unix(1, 0)

// Options configure a [Server].
type Options struct {
	// Resolver answers the queries. It is required.
	Resolver *resolver.Resolver
	// Certificate is asked at each handshake. Encrypted addresses require it.
	Certificate func(*tls.ClientHelloInfo) (*tls.Certificate, error)
	// CertificateNames, if set, returns the host names before which a client may put its ID.
	CertificateNames func() []string
	// TrustedProxies, if set, returns the peers whose X-Forwarded-For names a DoH client.
	TrustedProxies func() []netip.Prefix
	// Logger, if set, is told of failing sockets.
	Logger *slog.Logger
	// OnPacket, if set, sees each message as it is received or sent, and must not keep it.
	OnPacket func(client netip.AddrPort, sent bool, msg []byte)
}

// A Server answers queries until it is shut down.
type Server struct {
	opts       Options
	sockets    *sockets
	conns      *connTable
	misses     *missPool
	handshakes *handshakeTable

	readers  sync.WaitGroup // the goroutines that may start a miss; a shutdown waits for them first
	stopOnce sync.Once
	stopping chan struct{}
	drained  chan struct{} // closed once the last reply is sent
}

// Listen binds all of addrs, or none, and serves them in the background. Addresses may
// repeat, or be covered by a wildcard among them. Those of one protocol that have port 0
// all get the same free port.
func Listen(addrs []listen.Address, opts Options) (*Server, error) {
	if len(addrs) == 0 || opts.Resolver == nil {
		return nil, errors.New("a server needs an address and a resolver")
	}
	for _, a := range addrs {
		if a.Encrypted() && opts.Certificate == nil {
			return nil, fmt.Errorf("cannot listen on %s without a certificate", a)
		}
	}
	if err := listen.CheckPorts(addrs); err != nil {
		return nil, err
	}
	bound, err := bindAll(listen.Endpoints(addrs))
	if err != nil {
		return nil, err
	}
	conns := make([]*udpio.Conn, len(bound.udp))
	for i, udp := range bound.udp {
		if conns[i], err = udpio.NewConn(udp); err != nil {
			bound.close()
			return nil, fmt.Errorf("cannot listen on %s: %w", udp.LocalAddr(), err)
		}
	}
	s := newServer(bound, opts)
	for _, q := range bound.quic {
		if err := s.listenQUIC(q); err != nil {
			bound.close()
			return nil, fmt.Errorf("cannot listen on %s%s: %w", q.protocol.Prefix(), q.udp.LocalAddr(), err)
		}
	}
	for _, q := range bound.quic {
		s.readers.Go(func() { s.serveQUIC(q) })
	}
	for _, conn := range conns {
		s.readers.Go(func() { s.serveUDP(conn) })
	}
	for _, l := range bound.tcp {
		if l.protocol == listen.HTTPS {
			s.readers.Go(func() { s.serveHTTPS(l) })
		} else {
			s.readers.Go(func() { s.serveTCP(l, l.protocol) })
		}
	}
	return s, nil
}

func newServer(bound *sockets, opts Options) *Server {
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	return &Server{
		opts:       opts,
		sockets:    bound,
		conns:      newConnTable(connLimit()),
		misses:     newMissPool(),
		handshakes: &handshakeTable{perClient: map[netip.Addr]int{}},
		stopping:   make(chan struct{}),
		drained:    make(chan struct{}),
	}
}

func (s *Server) tlsConfig(p listen.Protocol) *tls.Config {
	return &tls.Config{GetCertificate: s.opts.Certificate, MinVersion: tls.VersionTLS12, NextProtos: p.ALPN()}
}

// Addrs returns the addresses that are bound, each of one IP family and with its real port.
func (s *Server) Addrs() []listen.Address { return slices.Clone(s.sockets.addrs) }

// Shutdown stops taking queries, sends the replies to those in flight, and closes
// every socket. If ctx ends first, it closes them at once and returns ctx's error.
// It may be called more than once.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopOnce.Do(s.stop)
	defer s.sockets.close()
	select {
	case <-s.drained:
		return nil
	case <-ctx.Done():
		s.conns.close(connection.abort)
		return ctx.Err()
	}
}

func (s *Server) stop() {
	close(s.stopping)
	for _, udp := range s.sockets.udp {
		_ = udp.SetReadDeadline(aLongTimeAgo) // it stays open for the replies
	}
	for _, l := range s.sockets.tcp {
		l.Close()
	}
	s.conns.close(connection.stopReading)
	go func() {
		for _, q := range s.sockets.quic {
			q.listener.Close() // its socket stays open for the connections
		}
		s.readers.Wait()
		s.misses.close()
		close(s.drained)
	}()
}

func (s *Server) isStopping() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

// tracePacket shows a message to the packet log, if there is one.
func (s *Server) tracePacket(client netip.AddrPort, sent bool, msg []byte) {
	if s.opts.OnPacket != nil {
		s.opts.OnPacket(client, sent, msg)
	}
}

// backOff sleeps after a listener's n-th error in a row, so that it does not spin, and
// reports false if the server is stopping. The first error causes no delay, and a run of
// errors is logged once.
func (s *Server) backOff(n int, err error) bool {
	const warnAfter = 3
	if s.isStopping() {
		return false
	}
	if n == warnAfter {
		s.opts.Logger.Warn("a listener is failing, and keeps trying", "error", err)
	}
	select {
	case <-s.stopping:
		return false
	case <-time.After(time.Millisecond<<min(n-1, 9) - time.Millisecond):
		return true
	}
}
