package server

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A session is a client's HTTP or QUIC connection. net/http or quic-go does the I/O, and
// each request runs on its own goroutine; the session counts the requests and closes the
// connection when it is idle. Only DNS queries count as activity, so pings and bad
// requests cannot keep it open.
type session struct {
	server    *Server
	client    netip.Addr
	closeConn func() // closes the connection without blocking

	mu       sync.Mutex
	changed  sync.Cond
	timer    *time.Timer // calls closeConn; stopped while a query is pending
	active   time.Time   // of the last reply, or else of connecting
	streams  int         // open requests, counted from their first byte
	pending  int         // requests whose query is being answered
	answered bool        // at least one query has come
	draining bool        // the server is shutting down
	closed   bool
}

// newSession registers a connection. The caller must call ended when it closes: a shutdown
// waits for that, and for the session's requests to finish.
func (s *Server) newSession(from net.Addr, closeConn func()) *session {
	c := &session{server: s, client: clientOf(from.String()).Addr(), closeConn: closeConn, active: time.Now()}
	c.changed.L = &c.mu
	c.timer = time.AfterFunc(c.idleTimeout(), closeConn)
	if !s.conns.add(c) {
		closeConn()
	}
	s.readers.Go(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for !c.closed || c.streams > 0 {
			c.changed.Wait()
		}
	})
	return c
}

// clientOf parses a remote address as package net formats it.
func clientOf(remote string) netip.AddrPort {
	addr, _ := netip.ParseAddrPort(remote)
	return addr
}

func (c *session) ended() {
	c.server.conns.remove(c)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.timer.Stop()
	c.changed.Broadcast()
}

// openStream reports whether there is room for a request. If so, closeStream must follow.
func (c *session) openStream() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := &c.server.conns.streams
	if c.closed || c.streams >= guaranteedStreams && all.Load() >= maxAllStreams {
		return false
	}
	c.streams++
	all.Add(1)
	return true
}

func (c *session) closeStream() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.streams--
	c.server.conns.streams.Add(-1)
	if c.closed {
		c.changed.Broadcast()
	}
}

// answer resolves query, waiting for an upstream if need be, and hands the reply to send.
// It reports false if the resolver drops the message without a reply.
func (c *session) answer(client netip.AddrPort, id string, query []byte, send func(reply []byte)) bool {
	s := c.server
	s.tracePacket(client, false, query)
	buf := make([]byte, 0, wire.UDPSize)
	reply, miss := s.opts.Resolver.Resolve(buf, resolver.Request{Message: query, Client: client.Addr(), ClientID: id, Stream: true, Encrypted: true})
	if reply == nil && miss == nil {
		return false
	}
	c.addPending(1)
	defer c.addPending(-1)
	if miss != nil {
		// With the request's context, a client that hangs up would be logged as a failed
		// query.
		reply = miss.Finish(context.Background(), buf)
	}
	s.tracePacket(client, true, reply)

	// A client that asks for large replies and does not read them would tie up memory.
	size := int64(len(reply))
	defer s.conns.unsentBytes.Add(-size)
	if s.conns.unsentBytes.Add(size) > maxAllUnsent && size > wire.UDPSize && c.hasOtherQueries() {
		c.abort()
	}
	send(reply)
	return true
}

func (c *session) hasOtherQueries() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending > 1
}

func (c *session) addPending(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pending += n
	c.active, c.answered = time.Now(), true
	c.setTimer()
}

// setTimer restarts the idle timer, or stops it while a query is pending. c.mu must be
// held.
func (c *session) setTimer() {
	if c.pending > 0 || c.closed {
		c.timer.Stop()
	} else {
		c.timer.Reset(c.idleTimeout() - time.Since(c.active))
	}
}

// idleTimeout returns how long the connection stays open without a query.
func (c *session) idleTimeout() time.Duration {
	switch {
	case !c.draining:
		return encryptedIdleTimeout + linger // later than net/http's own, so that it can send GOAWAY first
	case c.answered:
		return linger
	}
	return 0
}

func (c *session) clientAddr() netip.Addr { return c.client }

func (c *session) activity() (busy bool, last time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending > 0, c.active
}

func (c *session) stopReading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draining = true
	c.setTimer()
}

func (c *session) abort() { c.closeConn() }
