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
	// maxConns limits the open connections of all listeners together.
	maxConns = 1024
	// A client that holds more than 1/greedyShare of the limit is greedy: its connections
	// are evicted first.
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
			s.conns.evict()
		}
		if !s.backOff(failures, err) {
			return nil, false
		}
	}
}

// A connection is a client's connection in any protocol: a tcpConn or a session. None of
// its methods blocks.
type connection interface {
	clientAddr() netip.Addr
	// activity reports whether the client waits for a reply, and when it last asked or was answered.
	activity() (busy bool, last time.Time)
	// stopReading ends the connection once the queries that were read are answered.
	stopReading()
	// abort ends the connection now.
	abort()
}

// A connTable limits the open connections. When it is full it evicts an old connection
// rather than refuse the new one, so that a client cannot lock others out by holding
// connections open.
type connTable struct {
	limit       int
	unsentBytes atomic.Int64 // of the replies that wait to be written, on all connections
	streams     atomic.Int64 // open requests, on all sessions

	mu        sync.Mutex
	conns     map[connection]struct{}
	perClient map[netip.Addr]int
	closed    bool
}

func newConnTable(limit int) *connTable {
	return &connTable{limit: limit, conns: map[connection]struct{}{}, perClient: map[netip.Addr]int{}}
}

// add registers c, and evicts another connection if the table is full. It reports false
// once the table is closed.
func (t *connTable) add(c connection) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return false
	}
	if len(t.conns) >= t.limit {
		t.evictLocked()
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

// evict closes the connection that is needed least, to free its file descriptor.
func (t *connTable) evict() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.evictLocked()
}

func (t *connTable) evictLocked() {
	var victim connection
	var victimRank connRank
	for c := range t.conns {
		rank := connRank{greedy: t.perClient[c.clientAddr()] > max(t.limit/greedyShare, 1)}
		rank.busy, rank.active = c.activity()
		if victim == nil || rank.evictedBefore(victimRank) {
			victim, victimRank = c, rank
		}
	}
	if victim != nil {
		victim.abort()
		t.removeLocked(victim)
	}
}

// A connRank orders connections for eviction: those of greedy clients go first, then those
// that await no reply, then the least recently active.
type connRank struct {
	greedy, busy bool
	active       time.Time
}

func (a connRank) evictedBefore(b connRank) bool {
	switch {
	case a.greedy != b.greedy:
		return a.greedy
	case a.busy != b.busy:
		return b.busy
	}
	return a.active.Before(b.active)
}

// close makes the table refuse new connections, and calls end for each open one.
func (t *connTable) close(end func(connection)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for c := range t.conns {
		end(c)
	}
}
