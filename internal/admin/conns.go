package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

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
