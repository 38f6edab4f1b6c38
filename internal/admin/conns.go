package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// A connSet bounds the connections. A new one takes the place of the one that
// has been without a request the longest, so that silent ones starve no one.
type connSet struct {
	mu      sync.Mutex
	open    int
	waiting []net.Conn // the oldest first
}

func (s *connSet) track(conn net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = slices.DeleteFunc(s.waiting, func(c net.Conn) bool { return c == conn })
	switch state {
	case http.StateNew:
		s.waiting = append(s.waiting, conn)
		if s.open++; s.open > maxConns {
			_ = s.waiting[0].Close()
			s.waiting = slices.Delete(s.waiting, 0, 1)
		}
	case http.StateIdle:
		s.waiting = append(s.waiting, conn)
	case http.StateClosed, http.StateHijacked:
		s.open--
	}
}

// closeWaiting spares a shutdown the 5 s that net/http gives a connection
// without a request. Browsers open those ahead of need.
func (s *connSet) closeWaiting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.waiting {
		_ = conn.Close()
	}
}
