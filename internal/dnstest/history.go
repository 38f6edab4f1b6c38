package dnstest

import (
	"context"
	"fmt"
	"slices"
	"sync"
)

// Stats count what a server has seen since it first listened.
type Stats struct {
	Queries int // that reached the handler
	Opened  int // TCP connections accepted, or QUIC handshakes finished
	Closed  int // of those, ended by either side
	Resumed int // TLS handshakes that resumed a session
	Pings   int // HTTP/2 PINGs answered
	Ignored int // datagrams and reads swallowed by silence
}

// Open returns the number of connections that are open.
func (s Stats) Open() int { return s.Opened - s.Closed }

type history struct {
	mu      sync.Mutex
	stats   Stats
	queries []*Query
	conns   []*Conn
	changed chan struct{} // nil while no one waits
}

// record runs change under the lock and wakes the waiters.
func (h *history) record(change func(*Stats)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change(&h.stats)
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
}

func (h *history) watch() (Stats, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.changed == nil {
		h.changed = make(chan struct{})
	}
	return h.stats, h.changed
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	return s.history.stats
}

// Queries returns the queries so far, in order of arrival.
func (s *Server) Queries() []*Query {
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	return slices.Clone(s.history.queries)
}

// Conns returns the connections so far, closed ones too, in order of arrival.
func (s *Server) Conns() []*Conn {
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	return slices.Clone(s.history.conns)
}

// Wait blocks until done holds for the server's counts, or ctx ends.
func (s *Server) Wait(ctx context.Context, done func(Stats) bool) error {
	for {
		stats, changed := s.history.watch()
		if done(stats) {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("dnstest: waiting for %s, which has seen %+v: %w", s.URL(), stats, ctx.Err())
		}
	}
}
