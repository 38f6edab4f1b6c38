package protocol

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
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

	// maxDatagram allows for servers that ignore the size offered to them.
	// A longer reply is asked for again over TCP.
	maxDatagram = 2048
	// Receive buffers hold a burst of replies. The system may grant less.
	udpReceiveBuffer = 1 << 20
)

// A udpSocket is one source port toward one address of an upstream.
type udpSocket struct {
	conn      *udpio.Conn
	queue     *udpio.Queue
	remote    netip.AddrPort
	addrIndex int // the place of remote among the host's addresses
	addrCount int // how many addresses the host has

	// Guarded by the transport's mutex.
	expiry       *time.Timer
	lastReceived time.Time // when a datagram last arrived
	sent         int       // queries ever sent
	waiting      int       // queries that await a reply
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
	first := t.addrIndex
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
		s := &udpSocket{remote: remotes[addrIndex], addrIndex: addrIndex, addrCount: len(remotes)}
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
	t.replace(s, true)
	for _, c := range t.calls {
		if c.sockets[len(c.sockets)-1] == s {
			c.complete(result)
		}
	}
}

// timedOut is called when a query on s has waited in vain. If nothing else has
// arrived on s either, it may be bound to a network that is gone, or lead to a
// dead address, so the retransmission gets a new socket.
func (t *udpTransport) timedOut(s *udpSocket, waited time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(s.lastReceived) < waited {
		return
	}
	if waited >= exchange.MaxRTO { // a shorter wait may be just a slow name
		t.Dialer.Refresh()
	}
	t.replace(s, t.hasFixedPort()) // the next socket needs a fixed port at once
}

// expire retires s when its time is up. A socket on a fixed port has to close
// before the next can open, so it stays for as long as it is busy.
func (t *udpTransport) expire(s *udpSocket) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.hasFixedPort() && s.waiting > 0 && t.current == s {
		s.expiry.Reset(udpSocketLife)
		return
	}
	t.retire(s)
}

// The methods below are called with the transport's mutex held.

// makeCurrent makes s the socket that takes new queries.
func (t *udpTransport) makeCurrent(s *udpSocket) {
	if t.closed {
		s.conn.Close()
		return
	}
	t.sockets[s] = struct{}{}
	t.current, t.addrIndex = s, s.addrIndex
	t.readers.Go(func() { t.read(s) })
	s.expiry = time.AfterFunc(udpSocketLife, func() { t.expire(s) })
}

// replace gives up on s, and makes the next socket try the next address. Unless
// closeNow is set, s stays open for late replies.
func (t *udpTransport) replace(s *udpSocket, closeNow bool) {
	if t.current == s || t.current == nil {
		t.addrIndex = s.addrIndex + 1
	}
	if t.retire(s); closeNow {
		t.discard(s)
	}
}

// retire has s take no more queries, and close when the last has its reply.
func (t *udpTransport) retire(s *udpSocket) {
	if t.current == s {
		t.current = nil
	}
	if s.waiting == 0 {
		t.discard(s)
	}
}

// release notes that a query no longer waits on s.
func (t *udpTransport) release(s *udpSocket) {
	if s.waiting--; s.waiting == 0 && t.current != s {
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
