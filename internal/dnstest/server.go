// Package dnstest runs real DNS servers on loopback that misbehave on demand.
//
// One [Server] type speaks every [Protocol] over one [Handler] type, so a table
// of tests can run over all of them. Faults of one query are handlers or methods
// of [Query]; faults of one connection are methods of [Conn]; outages are
// methods of [Server]. [Listen] returns errors, for commands, and [Start] wraps
// it for tests.
package dnstest

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

// A Protocol is a way to carry DNS. Its value suits a subtest's name.
type Protocol string

// The protocols that a Server speaks.
const (
	UDP  Protocol = "udp" // with TCP on the same port
	TCP  Protocol = "tcp"
	DoH  Protocol = "doh"       // HTTP/2 only
	DoH1 Protocol = "doh-http1" // HTTP/1.1 only
	DoT  Protocol = "dot"
	DoQ  Protocol = "doq"
	DoH3 Protocol = "doh3"
)

// Protocols lists every protocol.
var Protocols = []Protocol{UDP, TCP, DoH, DoH1, DoT, DoQ, DoH3}

// Options configure a Server.
type Options struct {
	Protocol Protocol
	// Handler answers queries. The default is [Echo].
	Handler Handler
	// Addr is where to listen. The default is a free port of 127.0.0.1.
	Addr netip.AddrPort
	// Certificate is shown to TLS clients. The default comes from [DefaultCA]
	// and covers the listening address, localhost and [Hostname].
	Certificate *tls.Certificate
	// MaxStreams limits the open streams of an HTTP/2 or QUIC connection. The default is 1000.
	MaxStreams uint32
	// NoHistory counts queries and connections without keeping them, for benchmarks.
	NoHistory bool
}

// A Server is a DNS server under a test's control. It is safe for concurrent use.
type Server struct {
	opts    Options
	addr    netip.AddrPort
	tls     *tls.Config // outlives Stop, so that sessions resume after Restart
	handler atomic.Pointer[Handler]
	history history

	lifecycle sync.Mutex
	stop      context.CancelFunc // nil while stopped
	running   sync.WaitGroup

	mu     sync.Mutex
	silent bool
	open   map[*Conn]struct{}
	peers  map[netip.AddrPort]bool // UDP sources seen; true if silenced
}

// Listen starts a server. The caller stops it.
func Listen(opts Options) (*Server, error) {
	if !opts.Addr.IsValid() {
		opts.Addr = netip.MustParseAddrPort("127.0.0.1:0")
	}
	if opts.MaxStreams == 0 {
		opts.MaxStreams = 1000
	}
	s := &Server{opts: opts, addr: opts.Addr, open: map[*Conn]struct{}{}, peers: map[netip.AddrPort]bool{}}
	s.SetHandler(opts.Handler)

	switch opts.Protocol {
	case UDP, TCP:
	case DoH:
		s.tls = tlsConfig(opts, "h2")
	case DoH1:
		s.tls = tlsConfig(opts, "http/1.1")
	case DoT:
		s.tls = tlsConfig(opts, "dot")
	case DoQ:
		s.tls = tlsConfig(opts, "doq")
	case DoH3:
		s.tls = tlsConfig(opts, "h3")
	default:
		return nil, fmt.Errorf("dnstest: unknown protocol %q", opts.Protocol)
	}
	if err := s.listen(); err != nil {
		return nil, err
	}
	return s, nil
}

// listen takes s.addr and serves it.
func (s *Server) listen() error {
	if s.opts.Protocol == DoQ || s.opts.Protocol == DoH3 {
		return s.listenQUIC()
	}
	stream, packets, err := bind(s.addr, s.opts.Protocol == UDP)
	if err != nil {
		return err
	}
	s.notePort(stream.Addr().(*net.TCPAddr).Port)
	s.serve(stream, packets)
	return nil
}

// notePort keeps the port that the system chose at the first start.
func (s *Server) notePort(port int) {
	if s.addr.Port() == 0 {
		s.addr = netip.AddrPortFrom(s.addr.Addr(), uint16(port))
	}
}

// bind takes addr for TCP and, if asked, for UDP.
func bind(addr netip.AddrPort, withUDP bool) (*net.TCPListener, *net.UDPConn, error) {
	for attempt := 0; ; attempt++ {
		stream, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
		if err != nil || !withUDP {
			return stream, nil, err
		}
		same := netip.AddrPortFrom(addr.Addr(), stream.Addr().(*net.TCPAddr).AddrPort().Port())
		packets, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(same))
		if err == nil {
			return stream, packets, nil
		}
		stream.Close()
		// A port that is free for TCP may be taken for UDP.
		if addr.Port() != 0 || attempt == 20 {
			return nil, nil, err
		}
	}
}

func (s *Server) serve(stream *net.TCPListener, packets *net.UDPConn) {
	ctx, cancel := context.WithCancel(context.Background())
	s.stop = func() {
		// The port is given up first, so that no client reconnects to a dying server.
		stream.Close()
		if packets != nil {
			packets.Close()
		}
		cancel()
	}
	s.running.Go(func() { s.accept(ctx, stream) })
	if packets != nil {
		s.running.Go(func() { s.serveUDP(ctx, packets) })
	}
}

// Stop closes the port and every connection, and waits for the handlers.
// It may be called more than once, but not from a handler.
func (s *Server) Stop() {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.stop != nil {
		s.stop()
		s.stop = nil
		s.running.Wait()
	}
}

// Restart stops the server, if it runs, and brings it back on the same port
// with its handler, history and TLS session keys.
func (s *Server) Restart() error {
	s.Stop()
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	return s.listen()
}

// Crash is a Restart that sends no CONNECTION_CLOSE. A QUIC client is told nothing, and its
// packets reach a server that does not know them.
func (s *Server) Crash() error {
	s.eachConn((*Conn).Silence)
	err := s.Restart()
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.peers)
	return err
}

// Protocol returns the protocol that the server speaks.
func (s *Server) Protocol() Protocol { return s.opts.Protocol }

// Addr returns the listening address.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// URL returns the server's address as an upstream, such as tcp://127.0.0.1:4321.
func (s *Server) URL() string { return s.URLWithHost(s.addr.Addr().String()) }

// URLWithHost is like URL with another host, such as [Hostname].
func (s *Server) URLWithHost(host string) string {
	authority := net.JoinHostPort(host, fmt.Sprint(s.addr.Port()))
	switch s.opts.Protocol {
	case DoH, DoH1:
		return "https://" + authority + "/dns-query"
	case DoH3:
		return "h3://" + authority + "/dns-query"
	case DoT:
		return "tls://" + authority
	case DoQ:
		return "quic://" + authority
	}
	return string(s.opts.Protocol) + "://" + authority
}

// SetHandler replaces the handler for queries to come. Nil means [Echo].
func (s *Server) SetHandler(h Handler) {
	if h == nil {
		h = Echo
	}
	s.handler.Store(&h)
}

// SetSilent turns the whole server into a black hole, or back. While it is
// silent, datagrams vanish and TCP connections are accepted but never spoken to.
// Connections that were open during the silence stay silent for good.
func (s *Server) SetSilent(silent bool) {
	s.mu.Lock()
	s.silent = silent
	s.mu.Unlock()
	if silent {
		s.eachConn((*Conn).Silence)
	}
}

// SilenceConns acts as a NAT that forgets its flows: the open connections and
// the UDP source ports seen so far go silent, and new ones work.
func (s *Server) SilenceConns() {
	s.eachConn((*Conn).Silence)
	s.mu.Lock()
	defer s.mu.Unlock()
	for peer := range s.peers {
		s.peers[peer] = true
	}
}

// CloseConns calls [Conn.Close] on every open connection.
func (s *Server) CloseConns() { s.eachConn((*Conn).Close) }

// ResetConns calls [Conn.Reset] on every open connection.
func (s *Server) ResetConns() { s.eachConn((*Conn).Reset) }

// GoAway calls [Conn.GoAway] on every open connection.
func (s *Server) GoAway() { s.eachConn((*Conn).GoAway) }

func (s *Server) eachConn(f func(*Conn)) {
	s.mu.Lock()
	conns := make([]*Conn, 0, len(s.open))
	for c := range s.open {
		conns = append(conns, c)
	}
	s.mu.Unlock()
	for _, c := range conns {
		f(c)
	}
}
