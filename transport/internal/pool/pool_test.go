package pool

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A fakeLink is a network and a server in virtual time, with a pool on top.
type fakeLink struct {
	*Pool
	t   *testing.T
	rtt time.Duration

	mu       sync.Mutex
	streams  int // of each new connection
	dialHook func(context.Context) error
	conns    []*fakeLinkConn
	counts   fakeCounts
}

type fakeCounts struct{ dials, queries, probes, open, closed int }

type fakeLinkConn struct {
	link          *fakeLink
	streams, busy int
	silent, gone  bool
	closed        chan struct{}
}

func withFakeLink(t *testing.T, rtt time.Duration, test func(*testing.T, *fakeLink)) {
	synctest.Test(t, func(t *testing.T) {
		l := &fakeLink{t: t, rtt: rtt, streams: 100}
		l.Pool = New(2, l.dial)
		test(t, l)
		_ = l.Close()
		if open := l.count().open; open != 0 {
			t.Errorf("Close left %d connections open", open)
		}
	})
}

func (l *fakeLink) dial(ctx context.Context, _ func()) (Conn, error) {
	l.mu.Lock()
	l.counts.dials++
	hook := l.dialHook
	l.mu.Unlock()
	if hook != nil {
		if err := hook(ctx); err != nil {
			return nil, err
		}
	}
	select {
	case <-time.After(2 * l.rtt):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := &fakeLinkConn{link: l, streams: l.streams, closed: make(chan struct{})}
	l.conns = append(l.conns, c)
	l.counts.open++
	return c, nil
}

func (l *fakeLink) setDialHook(hook func(context.Context) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.dialHook = hook
}

func (l *fakeLink) each(change func(*fakeLinkConn)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.conns {
		change(c)
	}
}

func (l *fakeLink) silence() { l.each(func(c *fakeLinkConn) { c.silent = true }) }

func (l *fakeLink) count() fakeCounts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts
}

// try asks for a name that the server takes the given time to look up.
func (l *fakeLink) try(lookup time.Duration) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Second)
	defer cancel()
	start := time.Now()
	_, err := l.Exchange(ctx, context.Background(), append(make([]byte, wire.HeaderSize), lookup.String()...))
	return time.Since(start), err
}

// burst asks n such queries at once, and returns the longest wait.
func (l *fakeLink) burst(n int, lookup time.Duration) time.Duration {
	took := make([]time.Duration, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			var err error
			if took[i], err = l.try(lookup); err != nil {
				l.t.Errorf("after %v: %v", took[i], err)
			}
		})
	}
	wg.Wait()
	return slices.Max(took)
}

func (c *fakeLinkConn) Multiplexed() bool { return c.streams > 1 }

func (c *fakeLinkConn) Closing() bool {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	return c.gone
}

func (c *fakeLinkConn) Reserve() bool {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	if c.gone || c.busy == c.streams {
		return false
	}
	c.busy++
	return true
}

func (c *fakeLinkConn) Close() {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	c.gone = true
	c.link.counts.open--
	c.link.counts.closed++
	close(c.closed)
}

func (c *fakeLinkConn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	l := c.link
	lookup, notALookup := time.ParseDuration(string(query[wire.HeaderSize:]))
	l.mu.Lock()
	if notALookup != nil {
		l.counts.probes++
	} else {
		l.counts.queries++
	}
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		c.busy--
	}()
	for replied := time.After(l.rtt + lookup); ; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-c.closed:
			return nil, net.ErrClosed
		case <-replied:
		}
		l.mu.Lock()
		silent := c.silent
		l.mu.Unlock()
		if !silent {
			return query, nil
		}
	}
}

func hangingDial(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestPoolSharesOneDial(t *testing.T) {
	withFakeLink(t, 20*time.Millisecond, func(t *testing.T, l *fakeLink) {
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := l.Exchange(impatient, context.Background(), exchange.ProbeQuery); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want a time-out", err)
		}
		l.burst(50, 0)
		if got := l.count().dials; got != 1 {
			t.Errorf("%d dials, want 1", got)
		}
	})
}

func TestPoolGetsPastSilenceWithinASecond(t *testing.T) {
	for name, prepare := range map[string]func(*fakeLink){
		"one connection":    func(l *fakeLink) { l.burst(1, 0) },
		"all connections":   func(l *fakeLink) { l.burst(300, 0) },
		"unmultiplexed":     func(l *fakeLink) { l.streams = 1; l.burst(300, 0) },
		"after slow names":  func(l *fakeLink) { l.burst(1, 2*time.Second); l.burst(50, time.Second) },
		"under a slow name": func(l *fakeLink) { go l.burst(1, time.Second); time.Sleep(900 * time.Millisecond) },
	} {
		t.Run(name, func(t *testing.T) {
			withFakeLink(t, 10*time.Millisecond, func(t *testing.T, l *fakeLink) {
				prepare(l)
				l.silence()
				if took := l.burst(3, 0); took >= time.Second {
					t.Errorf("the answer took %v", took)
				}
				if took := l.burst(1, 0); took != l.rtt {
					t.Errorf("the next answer took %v, want %v", took, l.rtt)
				}
				time.Sleep(probeTimeout + time.Second)
				if l.count().closed == 0 {
					t.Error("the silent connection was kept")
				}
			})
		})
	}
}

func TestPoolNoticesSilenceThoughQueriesGiveUpEarly(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		l.burst(1, 0)
		l.silence()
		for range 20 {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			_, err := l.Exchange(ctx, context.Background(), exchange.ProbeQuery)
			cancel()
			if err == nil {
				return
			}
		}
		t.Error("no answer within a second")
	})
}

func TestPoolBearsWithASlowName(t *testing.T) {
	for _, rtt := range []time.Duration{time.Millisecond, 300 * time.Millisecond} {
		withFakeLink(t, rtt, func(t *testing.T, l *fakeLink) {
			for i := range 30 {
				if i%15 == 0 {
					l.burst(1, 2*time.Second)
				} else {
					l.burst(1, 0)
				}
			}
			if got := l.count(); got.dials != 1 || got.closed != 0 || got.queries != 30 || got.probes > 4 {
				t.Errorf("at %v: %+v, want one connection, 30 queries and few probes", rtt, got)
			}
		})
	}
}

func TestPoolTakesALateReplyFromASuspect(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		l.streams = 1 // leaves no room for a probe
		l.burst(1, 0)
		l.setDialHook(hangingDial)
		if took := l.burst(1, time.Second); took != time.Second+l.rtt {
			t.Errorf("the answer took %v", took)
		}
		if took := l.burst(1, 0); took != l.rtt || l.count().closed != 0 {
			t.Errorf("the connection was not reused: %v, %+v", took, l.count())
		}
	})
}

func TestPoolLimitsActiveConnections(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		l.streams = 4
		l.burst(200, 0)
		if got := l.count().dials; got != 2 {
			t.Errorf("%d dials, want 2", got)
		}
	})
}

func TestPoolBoundsDrainingConnectionsWithoutCountingThem(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		var slow sync.WaitGroup
		for range 40 {
			slow.Go(func() { l.burst(1, time.Second) })
			if took := l.burst(1, 0); took > 3*l.rtt {
				t.Fatalf("waited %v for a draining connection", took)
			}
			l.burst(1, 0)
			l.each(func(c *fakeLinkConn) { c.gone = true })
			if open := l.count().open; open > 2*l.maxConns+maxSpareConns {
				t.Fatalf("%d connections are open", open)
			}
		}
		slow.Wait()
	})
}

func TestPoolIsBackSoonAfterAnOutage(t *testing.T) {
	refusal := errors.New("refused")
	for name, hook := range map[string]func(context.Context) error{
		"dials hang": hangingDial,
		"dials fail": func(context.Context) error { return refusal },
	} {
		t.Run(name, func(t *testing.T) {
			withFakeLink(t, 10*time.Millisecond, func(t *testing.T, l *fakeLink) {
				l.burst(1, 0)
				l.silence()
				l.setDialHook(hook)
				var clients sync.WaitGroup
				for range 1500 {
					clients.Go(func() { _, _ = l.try(0) })
					time.Sleep(20 * time.Millisecond)
				}
				if dials := l.count().dials; dials > 70 {
					t.Errorf("%d dials in 30 s", dials)
				}
				l.setDialHook(nil)
				for end := time.Now(); ; time.Sleep(20 * time.Millisecond) {
					_, err := l.try(0)
					if since := time.Since(end); since > 2*time.Second {
						t.Errorf("%v after the outage: %v", since, err)
						break
					} else if err == nil {
						break
					}
				}
				clients.Wait()
			})
		})
	}
}

func TestPoolHidesOneFailedDialAndReportsTheNext(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		refusal := errors.New("refused")
		l.setDialHook(func(context.Context) error { l.setDialHook(nil); return refusal })
		l.burst(5, 0)
		l.each(func(c *fakeLinkConn) { c.gone = true })
		l.setDialHook(func(context.Context) error { return refusal })
		if took, err := l.try(0); !errors.Is(err, refusal) || took > 100*time.Millisecond {
			t.Errorf("got %v after %v, want a prompt refusal", err, took)
		}
	})
}

func TestPoolReportsABadCertificateAfterOneSlowDial(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		const slow = 1500 * time.Millisecond
		untrusted := &tls.CertificateVerificationError{Err: errors.New("untrusted")}
		l.setDialHook(func(context.Context) error { time.Sleep(slow); return untrusted })
		if took, err := l.try(0); !errors.Is(err, untrusted) || took != slow {
			t.Errorf("got %v after %v", err, took)
		}
	})
}

func TestPoolConnectsOverASlowLink(t *testing.T) {
	withFakeLink(t, 1200*time.Millisecond, func(t *testing.T, l *fakeLink) {
		if took := l.burst(5, 0); took != 3*l.rtt {
			t.Errorf("the answers took %v, want %v", took, 3*l.rtt)
		}
	})
}

func TestPoolLeavesAnIdleConnectionAloneAndThenClosesIt(t *testing.T) {
	withFakeLink(t, time.Millisecond, func(t *testing.T, l *fakeLink) {
		l.burst(1, 0)
		time.Sleep(connIdleTimeout - time.Second)
		if got := l.count(); got.open != 1 || got.probes != 0 {
			t.Errorf("before the time-out: %+v", got)
		}
		time.Sleep(2 * time.Second)
		if got := l.count(); got.open != 0 {
			t.Errorf("after the time-out: %+v", got)
		}
	})
}
