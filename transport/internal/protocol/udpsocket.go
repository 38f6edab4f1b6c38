package protocol

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// This file decides which socket, and which of the host's addresses, the next
// datagram uses. It replaces a socket that is old, has failed or is silent. It
// sends no probes and gives no verdict on the upstream, which is for package
// transport.

const (
	// A socket takes a limited number of queries for a limited time, so that the
	// source port keeps changing (RFC 5452, section 9.2).
	udpSocketLife    = time.Second
	udpSocketQueries = 256
	// Outstanding queries are spread over up to udpPorts sockets. One takes queries
	// in a row until it has 1/udpPortShare of them, so that they still leave in
	// batches. The difference between the two leaves room for long runs.
	udpPorts     = 8
	udpPortShare = 5

	// maxDatagram allows for servers that ignore the size offered to them.
	// A longer reply is asked for again over TCP.
	maxDatagram = 2048
	// Receive buffers hold a burst of replies. The system may grant less.
	udpReceiveBuffer = 1 << 20
)

// A udpSocket is one source port toward one address of an upstream.
type udpSocket struct {
	conn       *udpio.Conn
	queue      *udpio.Queue
	remote     netip.AddrPort
	addrIndex  int // the place of remote among the host's addresses
	addrCount  int // how many addresses the host has
	generation int // the transport's, when it was opened

	// Guarded by the transport's mutex.
	expiry       *time.Timer
	lastReceived time.Time // when a datagram last arrived
	sent         int       // datagrams ever sent
	waiting      int       // those that await a reply
}

var udpReaders = sync.Pool{New: func() any { return udpio.NewReader(maxDatagram + 1) }}

func (t *udpTransport) hasFixedPort() bool { return t.SourcePort != 0 && t.Dialer.Dial == nil }

// open connects a socket to the first of the host's addresses that has a
// route, starting with the one that last worked.
func (t *udpTransport) open(ctx context.Context) (*udpSocket, error) {
	remotes, err := t.Dialer.Addresses(ctx)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	first, generation := t.addrIndex, t.generation
	t.mu.Unlock()

	var firstErr error
	for i := range remotes {
		addrIndex := (first + i) % len(remotes)
		conn, err := t.Dialer.DialUDP(ctx, remotes[addrIndex], t.SourcePort)
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			continue
		}
		_ = conn.SetReadBuffer(udpReceiveBuffer) // a smaller one only loses more of a burst
		s := &udpSocket{remote: remotes[addrIndex], addrIndex: addrIndex, addrCount: len(remotes), generation: generation}
		if s.conn, err = udpio.NewConn(conn); err != nil {
			conn.Close()
			return nil, fmt.Errorf("preparing a socket: %w", err)
		}
		s.queue = udpio.NewQueue(s.conn, func(err error) { t.socketFailed(s, err) })
		return s, nil
	}
	t.Dialer.Refresh()
	return nil, firstErr
}

// activate has s take new queries, unless its address was given up while it opened.
func (t *udpTransport) activate(s *udpSocket) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || s.generation != t.generation {
		s.conn.Close()
		return
	}
	t.sockets[s] = struct{}{}
	t.active = append(t.active, s)
	t.current, t.addrIndex = s, s.addrIndex
	t.readers.Go(func() { t.read(s) })
	s.expiry = time.AfterFunc(udpSocketLife, func() { t.expire(s) })
}

func (t *udpTransport) read(s *udpSocket) {
	reader := udpReaders.Get().(*udpio.Reader)
	defer udpReaders.Put(reader)
	for {
		batch, err := reader.Read(s.conn)
		if err != nil {
			t.socketFailed(s, err)
			return
		}
		for _, m := range batch {
			t.tap(false, m.Data)
		}
		t.deliver(s, batch)
	}
}

// socketFailed ends a socket on which a read or a write has failed, and wakes the
// queries that were last sent there. An ICMP error arrives by either.
func (t *udpTransport) socketFailed(s *udpSocket, err error) {
	if errors.Is(err, net.ErrClosed) {
		return
	}
	t.Dialer.Refresh()
	result := udpResult{err: &socket.ReachError{Remote: s.remote, Err: err}, socketFailed: true}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.replaceAll(s)
	t.discard(s)
	for _, c := range t.calls {
		if c.sockets[len(c.sockets)-1] == s {
			c.complete(result)
		}
	}
}

// timedOut is called when a query on s has waited in vain, and reports whether the
// server was silent all that time. The sockets may then be bound to a network that
// is gone, or lead to a dead address, so the retransmission gets a new one.
func (t *udpTransport) timedOut(s *udpSocket, waited time.Duration) (serverIsSilent bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.lastReceived) < waited {
		if time.Since(s.lastReceived) >= waited && !t.hasFixedPort() {
			t.retire(s) // a firewall may drop this port alone
		}
		return false
	}
	if waited >= exchange.MaxRTO { // a shorter wait may be just a slow name
		t.Dialer.Refresh()
	}
	t.replaceAll(s)
	return true
}

// expire retires s when its time is up. A socket on a fixed port has to close
// before the next can open, so it stays for as long as it is busy.
func (t *udpTransport) expire(s *udpSocket) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.hasFixedPort() && len(t.calls) > 0 && t.current == s {
		s.expiry.Reset(udpSocketLife)
		return
	}
	t.retire(s)
}

// The methods below are called with the transport's mutex held.

// pick returns the socket for the next datagram, or nil if one has to be opened.
func (t *udpTransport) pick() *udpSocket {
	share := len(t.calls) / udpPortShare
	if s := t.current; s != nil && (s.waiting <= share || t.hasFixedPort()) {
		return s
	}
	if len(t.active) == 0 {
		return nil
	}
	s := slices.MinFunc(t.active, func(a, b *udpSocket) int { return a.waiting - b.waiting })
	if s.waiting > share/2 && len(t.active) < udpPorts {
		return nil
	}
	t.current = s
	return s
}

// replaceAll gives up on the active sockets because s has failed, and makes the
// next ones try the next address. They stay open for late replies, except on a
// fixed port, which the next one needs at once. It does nothing if they are
// already the replacements of s.
func (t *udpTransport) replaceAll(s *udpSocket) {
	if s.generation != t.generation {
		return
	}
	t.generation++
	t.addrIndex = s.addrIndex + 1
	for len(t.active) > 0 {
		old := t.active[0]
		if t.retire(old); t.hasFixedPort() {
			t.discard(old)
		}
	}
}

// retire has s take no more queries, and close when the last has its reply.
func (t *udpTransport) retire(s *udpSocket) {
	if t.current == s {
		t.current = nil
	}
	t.active = slices.DeleteFunc(t.active, func(a *udpSocket) bool { return a == s })
	if s.waiting == 0 {
		t.discard(s)
	}
}

// release notes that a query no longer waits on s.
func (t *udpTransport) release(s *udpSocket) {
	if s.waiting--; s.waiting == 0 && !slices.Contains(t.active, s) {
		t.discard(s)
	}
}

// discard closes s, which has been retired unless the transport is closed.
func (t *udpTransport) discard(s *udpSocket) {
	if _, open := t.sockets[s]; open {
		delete(t.sockets, s)
		s.expiry.Stop()
		s.conn.Close()
	}
}
