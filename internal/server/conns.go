package server

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxConns is the most connections, over all listeners.
	maxConns = 1024
	// greedyShare: a client with over an eighth of them is the first to lose one.
	greedyShare = 8
)

// serveStreams serves length-prefixed messages on the connections of l.
func (s *Server) serveStreams(l net.Listener) {
	for failures := 0; ; {
		conn, err := l.Accept()
		if err != nil {
			if errors.Is(err, errNoFiles) {
				s.conns.shed()
			}
			if failures++; !s.pause(failures, err) {
				return
			}
			continue
		}
		failures = 0
		c := newStream(s, conn)
		if !s.conns.add(c) {
			conn.Close()
			continue
		}
		s.readers.Go(func() {
			c.serve()
			s.conns.remove(c)
		})
	}
}

// A connTable bounds the open connections. A new one always gets in, at the
// cost of another, so that holding connections open locks no one out.
type connTable struct {
	limit   int
	backlog atomic.Int64 // bytes of replies that wait for their turn to be written

	mu        sync.Mutex
	conns     map[*stream]struct{}
	perClient map[netip.Addr]int
	closed    bool
}

func newConnTable(limit int) *connTable {
	return &connTable{limit: limit, conns: map[*stream]struct{}{}, perClient: map[netip.Addr]int{}}
}

// add reports false once the table is closed.
func (t *connTable) add(c *stream) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return false
	}
	if len(t.conns) >= t.limit {
		t.shedLocked()
	}
	t.conns[c] = struct{}{}
	t.perClient[c.client.Addr()]++
	return true
}

func (t *connTable) remove(c *stream) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.removeLocked(c)
}

func (t *connTable) removeLocked(c *stream) {
	if _, ok := t.conns[c]; !ok {
		return
	}
	delete(t.conns, c)
	addr := c.client.Addr()
	if t.perClient[addr]--; t.perClient[addr] == 0 {
		delete(t.perClient, addr)
	}
}

// shed closes the connection with the weakest claim.
func (t *connTable) shed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shedLocked()
}

func (t *connTable) shedLocked() {
	var victim *stream
	var weakest claim
	for c := range t.conns {
		cl := claim{greedy: t.perClient[c.client.Addr()] > max(t.limit/greedyShare, 1)}
		cl.busy, cl.active = c.activity()
		if victim == nil || cl.weakerThan(weakest) {
			victim, weakest = c, cl
		}
	}
	if victim != nil {
		victim.abort()
		t.removeLocked(victim)
	}
}

// A claim is what speaks for and against keeping a connection.
type claim struct {
	greedy, busy bool
	active       time.Time
}

func (a claim) weakerThan(b claim) bool {
	switch {
	case a.greedy != b.greedy:
		return a.greedy
	case a.busy != b.busy:
		return b.busy
	}
	return a.active.Before(b.active)
}

// close takes no more connections, and calls end for each that is open.
func (t *connTable) close(end func(*stream)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for c := range t.conns {
		end(c)
	}
}
