package pool

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func TestPoolRepeatsAnUnprocessedQueryHoweverOften(t *testing.T) {
	twoEach := func(ctx context.Context, c *scriptedConn, _ string) error {
		var refused bool
		c.server.locked(func() { c.served++; refused = c.served > 2 })
		_ = c.wait(ctx, scriptRTT)
		if refused {
			c.server.locked(func() { c.closing = true })
			return exchange.ErrUnprocessed
		}
		return nil
	}
	withScript(t, twoEach, func(_ *testing.T, s *scriptedServer) { s.burst(2*maxAttempts+20, "a") })
}

func TestPoolKeepsAConnectionThatRefusesSomeQueries(t *testing.T) {
	refuseFive := func(ctx context.Context, c *scriptedConn, _ string) (err error) {
		_ = c.wait(ctx, scriptRTT)
		c.server.locked(func() {
			if c.served++; c.served%6 != 0 {
				err = exchange.ErrUnprocessed
			}
		})
		return err
	}
	withScript(t, refuseFive, func(t *testing.T, s *scriptedServer) {
		for range 10 {
			s.burst(1, "a")
		}
		if dials := s.read(&s.dials); dials != 1 {
			t.Errorf("%d dials, want 1", dials)
		}
	})
}

func TestPoolPacesItselfWhenEverythingIsRefused(t *testing.T) {
	for _, goAway := range []bool{false, true} {
		refuse := func(ctx context.Context, c *scriptedConn, _ string) error {
			_ = c.wait(ctx, time.Microsecond)
			c.server.locked(func() { c.closing = goAway })
			return exchange.ErrUnprocessed
		}
		withScript(t, refuse, func(t *testing.T, s *scriptedServer) {
			const clients = 20
			var wg sync.WaitGroup
			for range clients {
				wg.Go(func() {
					if err := s.try("a"); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "keeps refusing") {
						t.Errorf("got %v", err)
					}
				})
			}
			wg.Wait()
			if dials, each := s.read(&s.dials), s.read(&s.queries)/clients; dials > 25 || each > 30 {
				t.Errorf("with GOAWAY %v: %d dials and %d attempts a query in 4 s", goAway, dials, each)
			}
		})
	}
}

func TestPoolKeepsAThrottledConnection(t *testing.T) {
	throttle := func(context.Context, *scriptedConn, string) error { return exchange.Throttled(io.EOF) }
	withScript(t, throttle, func(t *testing.T, s *scriptedServer) {
		for range 10 {
			if err := s.try("a"); !exchange.IsThrottled(err) {
				t.Errorf("got %v", err)
			}
			time.Sleep(time.Second)
		}
		if d, q, p := s.read(&s.dials), s.read(&s.queries), s.read(&s.probes); d != 1 || q != 10 || p != 0 {
			t.Errorf("%d dials, %d queries and %d probes, want 1, 10 and 0", d, q, p)
		}
	})
}

func TestPoolProbesWithAPing(t *testing.T) {
	serve := func(ctx context.Context, c *scriptedConn, name string) error {
		wait := scriptRTT
		c.server.locked(func() {
			switch {
			case name == "slow":
				wait = time.Second
			case c.seq == 0 && (name == "cut" || name == "wedge" || c.served < 0):
				wait, c.served, c.dead = time.Hour, -1, c.dead || name == "cut"
			}
		})
		return c.wait(ctx, wait)
	}
	for _, tc := range []struct {
		name          string
		within        time.Duration
		dials, probes int
	}{
		{"slow", time.Second, 1, 0},
		{"cut", 500 * time.Millisecond, 2, 0},
		{"wedge", 2 * time.Second, 2, 1}, // answers pings, but no query
	} {
		withScript(t, serve, func(t *testing.T, s *scriptedServer) {
			s.pong = true
			s.burst(1, "a")
			took := s.burst(1, tc.name)
			if d, p := s.read(&s.dials), s.read(&s.probes); took > tc.within || d != tc.dials || p != tc.probes || s.read(&s.pings) != 1 {
				t.Errorf("%s: took %v with %d dials, %d probe queries and %d pings", tc.name, took, d, p, s.read(&s.pings))
			}
			s.Pool.mu.Lock()
			defer s.Pool.mu.Unlock()
			if got := s.conns[0].minRTT; got != scriptRTT {
				t.Errorf("%s: the round trip is taken for %v, want %v", tc.name, got, scriptRTT)
			}
		})
	}
}

func TestPoolServesABurstOnConnectionsThatTakeFewQueries(t *testing.T) {
	for _, quota := range []int{1, 2, 5} {
		for _, work := range []time.Duration{scriptRTT, 150 * time.Millisecond} {
			withScript(t, quotaServer(quota, work), func(_ *testing.T, s *scriptedServer) {
				s.burst(1000, "a")
			})
		}
	}
}

func TestPoolKeepsDrainingConnectionsWithinItsBound(t *testing.T) {
	withScript(t, quotaServer(2, 2*time.Second), func(t *testing.T, s *scriptedServer) {
		s.pong = true
		time.AfterFunc(1900*time.Millisecond, func() {
			s.Pool.mu.Lock()
			defer s.Pool.mu.Unlock()
			if len(s.conns) > 2*s.limit()+maxSpareConns {
				t.Errorf("%d connections are open", len(s.conns))
			}
		})
		s.burst(100, "a")
	})
}

// quotaServer answers quota queries on a connection, and then sends GOAWAY.
func quotaServer(quota int, work time.Duration) func(context.Context, *scriptedConn, string) error {
	return func(ctx context.Context, c *scriptedConn, _ string) error {
		var refused bool
		c.server.locked(func() { c.served++; refused = c.served > quota })
		if !refused {
			return c.wait(ctx, work)
		}
		_ = c.wait(ctx, scriptRTT)
		c.server.locked(func() { c.closing = true })
		return exchange.ErrUnprocessed
	}
}
