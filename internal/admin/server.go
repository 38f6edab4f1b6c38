// Package admin serves a running relay's API, metrics and dashboard over HTTP,
// and has the client with which the commands call that API.
package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	maxHeaderBytes = 16 << 10
	maxBodyBytes   = 8 << 10
	maxConns       = 256
	maxStreams     = 32

	headerTimeout     = 5 * time.Second
	readTimeout       = 10 * time.Second
	writeTimeout      = 30 * time.Second
	idleTimeout       = time.Minute
	reloadTimeout     = 5 * time.Minute // a reload may read millions of rules
	maxStreamDuration = time.Hour
)

// A Backend is the relay. Its methods are called concurrently.
type Backend interface {
	Status() api.Status
	// Explain fails for a client that is not known. It may be empty.
	Explain(q wire.Question, client string) (api.Explanation, error)
	Flush(wire.Name) api.Flush
	Pause(time.Duration) api.Blocking
	Resume() api.Blocking
	RuleBackend
	// OpenPortal and ClosePortal fail if the relay does not follow the network, and
	// OpenPortal also while an upstream answers.
	OpenPortal(time.Duration) (api.Network, error)
	ClosePortal() (api.Network, error)
	ListBackend
	Reload() api.Reload
	Ready() bool
}

// Options configure a [Server].
type Options struct {
	Address api.Address
	Token   string // empty for none, which only a loopback address may have
	Files   Files  // nil if sign-ins end with the process
	Backend Backend
	Monitor Monitor
	Metrics http.Handler
	Page    http.Handler // is served without the token, so it must hold no data
	Logger  *slog.Logger
}

// A Server is a listening API.
type Server struct {
	opts    Options
	addr    api.Address
	http    *http.Server
	conns   connSet
	streams chan struct{} // a semaphore for the open live logs
	served  chan struct{}

	log      *slog.Logger
	sessions sessions
}

// Listen binds the address, and serves until [Server.Shutdown].
func Listen(opts Options) (*Server, error) {
	if opts.Address.IsZero() {
		return nil, errors.New("--admin is off")
	}
	if err := opts.Address.CheckListen(opts.Token); err != nil {
		return nil, err
	}
	listener, err := bind(opts.Address)
	if err != nil {
		return nil, err
	}
	log := cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	s := &Server{opts: opts, streams: make(chan struct{}, maxStreams), served: make(chan struct{})}
	s.log, s.sessions = log, sessions{token: opts.Token, files: opts.Files}
	if err := s.sessions.load(); err != nil {
		log.Warn("the dashboard's sign-ins are lost, so it asks for the token again", "error", err)
	}
	s.addr = opts.Address.WithPort(listener.Addr().(*net.TCPAddr).AddrPort().Port())
	running, endStreams := context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler:           s.handler(),
		BaseContext:       func(net.Listener) context.Context { return running },
		ConnState:         s.conns.track,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	s.http.RegisterOnShutdown(endStreams)
	go func() {
		defer close(s.served)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the dashboard and the API have stopped", "error", err)
		}
		s.conns.closeWaiting()
	}()
	return s, nil
}

func bind(addr api.Address) (net.Listener, error) {
	network := "tcp"
	if addr.Host() == "0.0.0.0" {
		network = "tcp4" // or Go would open IPv6 too
	}
	listener, err := net.Listen(network, addr.String())
	if err == nil {
		return listener, nil
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	advice := "choose another address or port"
	if errors.Is(err, errInUse) {
		advice = "another dnsrelay or some other program holds the port: stop it, or choose another port"
	}
	return nil, fmt.Errorf("--admin: cannot listen on %s: %w; %s", addr, err, advice)
}

// Addr returns the address, with the port that was taken if 0 was asked for.
func (s *Server) Addr() api.Address { return s.addr }

// Shutdown ends the streams, and waits for other requests until ctx is done.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.http.Shutdown(ctx)
	if err != nil {
		_ = s.http.Close() // the first error says more
	}
	<-s.served
	return err
}

// A connSet limits the connections. When it is full, a new one evicts the connection that
// has been idle the longest or, if all are busy, the one with the newest request, so that
// long-running live logs survive. Thus neither idle nor slow clients can lock others out.
type connSet struct {
	mu            sync.Mutex
	waiting, busy []net.Conn // the oldest first
}

func (s *connSet) track(conn net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	isThis := func(c net.Conn) bool { return c == conn }
	s.waiting, s.busy = slices.DeleteFunc(s.waiting, isThis), slices.DeleteFunc(s.busy, isThis)
	switch state {
	case http.StateNew:
		s.makeRoom()
		s.waiting = append(s.waiting, conn)
	case http.StateIdle:
		s.waiting = append(s.waiting, conn)
	case http.StateActive:
		s.busy = append(s.busy, conn)
	}
}

func (s *connSet) makeRoom() {
	switch {
	case len(s.waiting)+len(s.busy) < maxConns:
	case len(s.waiting) > 0:
		_ = s.waiting[0].Close()
		s.waiting = slices.Delete(s.waiting, 0, 1)
	default:
		_ = s.busy[len(s.busy)-1].Close()
		s.busy = s.busy[:len(s.busy)-1]
	}
}

// closeWaiting closes the connections that have no request in progress. At shutdown
// net/http would wait 5 s for one that has never sent any, and browsers open those in
// advance.
func (s *connSet) closeWaiting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.waiting {
		_ = conn.Close()
	}
}
