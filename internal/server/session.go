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

// A session is an HTTP or QUIC connection, on which a library gives each request
// a goroutine. Only queries keep it open: pings and bad requests do not.
type session struct {
	server *Server
	client netip.Addr
	hangUp func() // closes the connection without blocking

	mu       sync.Mutex
	changed  sync.Cond
	timer    *time.Timer // hangs up; stopped while a query is pending
	active   time.Time   // of the last reply, or else of connecting
	streams  int         // requests, from their first byte
	pending  int         // those of them that are whole queries
	answered bool
	draining bool
	closed   bool
}

// newSession returns a session that the server waits for until its connection
// has ended and its requests are done. The connection must call ended.
func (s *Server) newSession(from net.Addr, hangUp func()) *session {
	c := &session{server: s, client: clientOf(from.String()).Addr(), hangUp: hangUp, active: time.Now()}
	c.changed.L = &c.mu
	c.timer = time.AfterFunc(c.patience(), hangUp)
	if !s.conns.add(c) {
		hangUp()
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

// clientOf reads a peer's address as the net package writes it.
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
	if c.closed || c.streams >= assuredStreams && all.Load() >= maxAllStreams {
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

// answer resolves query and hands the reply to send. It reports false for a
// message that deserves none.
func (c *session) answer(client netip.AddrPort, query []byte, send func(reply []byte)) bool {
	s := c.server
	s.trace(client, false, query)
	buf := make([]byte, 0, wire.UDPSize)
	reply, miss := s.opts.Resolver.Resolve(buf, resolver.Request{Message: query, Client: client.Addr(), Stream: true, Encrypted: true})
	if reply == nil && miss == nil {
		return false
	}
	c.addPending(1)
	defer c.addPending(-1)
	if miss != nil {
		// Not the request's context: a client that leaves is no failure to report.
		reply = miss.Finish(context.Background(), buf)
	}
	s.trace(client, true, reply)

	size := int64(len(reply))
	defer s.conns.backlog.Add(-size)
	if s.conns.backlog.Add(size) > maxBacklog && size > wire.UDPSize && c.isCrowded() {
		c.abort()
	}
	send(reply)
	return true
}

func (c *session) isCrowded() bool {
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

// setTimer needs c.mu held.
func (c *session) setTimer() {
	if c.pending > 0 || c.closed {
		c.timer.Stop()
	} else {
		c.timer.Reset(c.patience() - time.Since(c.active))
	}
}

// patience is how long the connection stays open without a query.
func (c *session) patience() time.Duration {
	switch {
	case !c.draining:
		return encryptedIdleTimeout + linger // HTTP/2 says goodbye first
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

func (c *session) abort() { c.hangUp() }
