package server

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

const (
	// maxConns is the most connections, over all listeners.
	maxConns = 1024
	// greedyShare: a client with over an eighth of them is the first to lose one.
	greedyShare = 8
)

// accept waits for a connection, and reports false once the server is stopping.
func (s *Server) accept(l net.Listener) (net.Conn, bool) {
	for failures := 1; ; failures++ {
		conn, err := l.Accept()
		if err == nil {
			return conn, true
		}
		if errors.Is(err, errNoFiles) {
			s.conns.shed()
		}
		if !s.pause(failures, err) {
			return nil, false
		}
	}
}

// serveStreams serves length-prefixed messages on the connections of l.
func (s *Server) serveStreams(l net.Listener, p listen.Protocol) {
	var config *tls.Config
	if p == listen.TLS {
		config = s.tlsConfig(p)
	}
	for {
		conn, ok := s.accept(l)
		if !ok {
			return
		}
		c := newStream(s, conn, config)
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

// A connection is a client's, in any protocol. None of its methods blocks.
type connection interface {
	clientAddr() netip.Addr
	// activity reports whether the client waits for a reply, and when it last asked or was answered.
	activity() (busy bool, last time.Time)
	// stopReading ends the connection once the queries that were read are answered.
	stopReading()
	// abort ends the connection now.
	abort()
}

// A connTable bounds the open connections. A new one always gets in, at the
// cost of another, so that holding connections open locks no one out.
type connTable struct {
	limit   int
	backlog atomic.Int64 // bytes of replies that wait for their turn to be written
	streams atomic.Int64 // requests of all sessions

	mu        sync.Mutex
	conns     map[connection]struct{}
	perClient map[netip.Addr]int
	closed    bool
}

func newConnTable(limit int) *connTable {
	return &connTable{limit: limit, conns: map[connection]struct{}{}, perClient: map[netip.Addr]int{}}
}

// add reports false once the table is closed.
func (t *connTable) add(c connection) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return false
	}
	if len(t.conns) >= t.limit {
		t.shedLocked()
	}
	t.conns[c] = struct{}{}
	t.perClient[c.clientAddr()]++
	return true
}

func (t *connTable) remove(c connection) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.removeLocked(c)
}

func (t *connTable) removeLocked(c connection) {
	if _, ok := t.conns[c]; !ok {
		return
	}
	delete(t.conns, c)
	addr := c.clientAddr()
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
	var victim connection
	var weakest claim
	for c := range t.conns {
		cl := claim{greedy: t.perClient[c.clientAddr()] > max(t.limit/greedyShare, 1)}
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
func (t *connTable) close(end func(connection)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for c := range t.conns {
		end(c)
	}
}
