package pool

import (
	"context"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// serially answers a connection's queries one after another, and never gets past
// one for the name "dead".
func serially(ctx context.Context, c *scriptedConn, name string) error {
	var before chan struct{}
	mine, replied := make(chan struct{}), make(chan struct{})
	c.server.locked(func() { before, c.last = c.last, mine })
	go func() {
		always := context.Background()
		if name != "dead" && (before == nil || await(always, c, before) == nil) && c.wait(always, 3*scriptRTT) == nil {
			close(replied)
			close(mine)
		}
	}()
	return await(ctx, c, replied)
}

func TestPoolSpreadsAQueueOverItsConnections(t *testing.T) {
	withScript(t, serially, func(t *testing.T, s *scriptedServer) {
		s.Pipelined = true
		if s.burst(spreadBacklog, "a"); s.read(&s.dials) != 1 {
			t.Errorf("%d dials for a short queue", s.read(&s.dials))
		}
		if took := s.burst(200, "a"); took > 1700*time.Millisecond || s.read(&s.dials) != 4 {
			t.Errorf("took %v on %d connections, want about 1.5 s on 4", took, s.read(&s.dials))
		}
	})
}

func TestPoolQueuesNothingBehindAQueryThatStuck(t *testing.T) {
	for _, dead := range []int{1, 3} {
		withScript(t, serially, func(t *testing.T, s *scriptedServer) {
			s.Pipelined = true
			s.burst(1, "a")
			var wg sync.WaitGroup
			for range dead {
				wg.Go(func() { _ = s.try("dead") })
				synctest.Wait()
			}
			for range 30 {
				wg.Go(func() {
					if took := s.burst(1, "a"); took > time.Duration(dead)*time.Second {
						t.Errorf("took %v behind %d dead names", took, dead)
					}
				})
				time.Sleep(50 * time.Millisecond)
			}
			wg.Wait()
		})
	}
}

// fragile returns a server whose connections die with more than limit queries at once.
func fragile(limit *int, hangUp bool) func(context.Context, *scriptedConn, string) error {
	return func(ctx context.Context, c *scriptedConn, name string) error {
		var dead bool
		c.server.locked(func() { c.dead = c.dead || c.busy > *limit })
		wait := scriptRTT
		if name == "slow" {
			wait *= 15
		}
		err := c.wait(ctx, wait)
		c.server.locked(func() { dead, c.closing = c.dead, c.dead && hangUp })
		switch {
		case err != nil || !dead:
			return err
		case hangUp:
			return io.EOF
		}
		return c.wait(ctx, time.Hour)
	}
}

func TestPoolLowersTheStreamsAfterADeathUnderLoad(t *testing.T) {
	for _, hangUp := range []bool{false, true} {
		for _, limit := range []int{10, 3} {
			withScript(t, fragile(&limit, hangUp), func(t *testing.T, s *scriptedServer) {
				s.burst(1, "a")
				s.burst(60, "a")
				before := s.read(&s.queries)
				time.Sleep(time.Minute)
				if s.burst(60, "a"); s.read(&s.queries)-before != 60 {
					t.Errorf("at %d streams, the next burst of 60 took %d queries", limit, s.read(&s.queries)-before)
				}

				s.locked(func() { limit = 1000 }) // it was the network after all
				if took := s.burst(1000, "slow"); took > 3*time.Second {
					t.Errorf("the limit did not rise: took %v", took)
				}
				time.Sleep(streamLimitLifetime)
				if took := s.burst(1000, "a"); took > 3*scriptRTT {
					t.Errorf("the limit did not expire: took %v", took)
				}
			})
		}
	}
}

func TestPoolKeepsTheStreamsWhenAProvenConnectionDies(t *testing.T) {
	limit := 100
	withScript(t, fragile(&limit, false), func(t *testing.T, s *scriptedServer) {
		s.burst(100, "a")
		s.Pool.mu.Lock()
		first := s.conns[0].Conn.(*scriptedConn)
		s.Pool.mu.Unlock()
		s.locked(func() { first.dead = true })
		s.burst(100, "a")
		if took := s.burst(100, "a"); took != scriptRTT {
			t.Errorf("took %v, want %v", took, scriptRTT)
		}
	})
}
