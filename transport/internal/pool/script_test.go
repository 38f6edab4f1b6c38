package pool

import (
	"context"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

const scriptRTT = 10 * time.Millisecond

// A scriptedServer runs a function for each exchange, in virtual time.
type scriptedServer struct {
	*Pool
	t     *testing.T
	serve func(ctx context.Context, c *scriptedConn, name string) error
	pong  bool // its connections are Pingers

	mu                            sync.Mutex // also guards its connections
	dials, queries, probes, pings int
}

type scriptedConn struct {
	server        *scriptedServer
	seq           int
	busy, served  int
	closing, dead bool
	last          chan struct{} // for a serial server: closed when its latest query is done
	closed        chan struct{}
}

type pingingConn struct{ *scriptedConn }

func withScript(t *testing.T, serve func(context.Context, *scriptedConn, string) error, test func(*testing.T, *scriptedServer)) {
	synctest.Test(t, func(t *testing.T) {
		s := &scriptedServer{t: t, serve: serve}
		s.Pool = New(4, func(context.Context, func()) (Conn, error) {
			time.Sleep(2 * scriptRTT)
			s.mu.Lock()
			defer s.mu.Unlock()
			c := &scriptedConn{server: s, seq: s.dials, closed: make(chan struct{})}
			if s.dials++; s.pong {
				return pingingConn{c}, nil
			}
			return c, nil
		})
		defer s.Close()
		test(t, s)
	})
}

func (s *scriptedServer) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *scriptedServer) read(n *int) (v int) {
	s.locked(func() { v = *n })
	return v
}

func (s *scriptedServer) try(name string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Second)
	defer cancel()
	_, err := s.Exchange(ctx, context.Background(), append(make([]byte, wire.HeaderSize), name...))
	return err
}

// burst asks n queries at once, and returns the time that all took.
func (s *scriptedServer) burst(n int, name string) time.Duration {
	start := time.Now()
	var wg sync.WaitGroup
	for range n {
		wg.Go(func() {
			if err := s.try(name); err != nil {
				s.t.Errorf("after %v: %v", time.Since(start), err)
			}
		})
	}
	wg.Wait()
	return time.Since(start)
}

func (c *scriptedConn) Multiplexed() bool { return true }
func (c *scriptedConn) Reserve() bool     { return !c.Closing() }
func (c *scriptedConn) Close()            { close(c.closed) }

func (c *scriptedConn) Closing() (closing bool) {
	c.server.locked(func() { closing = c.closing })
	return closing
}

func (c *scriptedConn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	s, name := c.server, string(query[wire.HeaderSize:])
	s.locked(func() {
		c.busy++
		if name[0] == 0 {
			s.probes++
		} else {
			s.queries++
		}
	})
	defer s.locked(func() { c.busy-- })
	return query, s.serve(ctx, c, name)
}

func (c pingingConn) Ping(ctx context.Context) error {
	wait := time.Millisecond
	c.server.locked(func() {
		if c.server.pings++; c.dead {
			wait = time.Hour
		}
	})
	return c.wait(ctx, wait)
}

func (c *scriptedConn) wait(ctx context.Context, d time.Duration) error {
	return await(ctx, c, time.After(d))
}

func await[T any](ctx context.Context, c *scriptedConn, event <-chan T) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-c.closed:
		return net.ErrClosed
	}
}
