package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// A connSet bounds the connections. A new one takes the place of the one that
// has been without a request the longest, or else of the latest request, which
// spares live logs. So neither silent nor slow clients lock anyone out.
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

// closeWaiting spares a shutdown the 5 s that net/http gives a connection
// without a request. Browsers open those ahead of need.
func (s *connSet) closeWaiting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.waiting {
		_ = conn.Close()
	}
}
