package pool

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A closingServer ends each connection after its life, in virtual time.
type closingServer struct {
	*Pool
	life           atomic.Int64
	down           atomic.Bool
	dials, queries atomic.Int32
}

type closingConn struct {
	server *closingServer
	ends   time.Time
}

func (c closingConn) Multiplexed() bool { return true }
func (c closingConn) Reserve() bool     { return !c.Closing() }
func (c closingConn) Closing() bool     { return !time.Now().Before(c.ends) }
func (c closingConn) Close()            {}

func (c closingConn) Exchange(_ context.Context, query []byte) ([]byte, error) {
	c.server.queries.Add(1)
	time.Sleep(scriptRTT)
	return query, nil
}

func withClosingServer(t *testing.T, life time.Duration, test func(*testing.T, *closingServer)) {
	synctest.Test(t, func(t *testing.T) {
		s := new(closingServer)
		s.life.Store(int64(life))
		s.Pool = New(4, func(_ context.Context, changed func()) (Conn, error) {
			s.dials.Add(1)
			if time.Sleep(2 * scriptRTT); s.down.Load() {
				return nil, errors.New("no route")
			}
			life := time.Duration(s.life.Load())
			time.AfterFunc(life, changed)
			return closingConn{s, time.Now().Add(life)}, nil
		})
		defer s.Close()
		test(t, s)
	})
}

func (s *closingServer) keepReadyFor(d time.Duration) {
	for range d / time.Second {
		s.KeepReady(3 * time.Second)
		time.Sleep(time.Second)
	}
}

func (s *closingServer) wantOneRoundTrip(t *testing.T) {
	t.Helper()
	start := time.Now()
	if _, err := s.Exchange(t.Context(), t.Context(), make([]byte, wire.HeaderSize)); err != nil || time.Since(start) != scriptRTT {
		t.Errorf("the query took %v: %v", time.Since(start), err)
	}
}

func TestAReadyPoolOutlastsEitherSidesIdleLimitAndThenFallsSilent(t *testing.T) {
	for _, life := range []time.Duration{20 * time.Second, time.Hour} {
		withClosingServer(t, life, func(t *testing.T, s *closingServer) {
			s.keepReadyFor(11*time.Minute + 10*time.Second)
			s.wantOneRoundTrip(t)
			time.Sleep(time.Hour)
			dials := int32(1 + (11*time.Minute+10*time.Second)/min(life, connIdleTimeout))
			if s.dials.Load() != dials || s.queries.Load() != 1 {
				t.Errorf("life %v: %d dials and %d queries, want %d and 1", life, s.dials.Load(), s.queries.Load(), dials)
			}
		})
	}
}

func TestRedialsArePacedAndResume(t *testing.T) {
	for name, tc := range map[string]struct {
		life time.Duration
		down bool
		most int32
	}{
		"closes at once":        {life: time.Millisecond, most: 12},
		"closes after a second": {life: time.Second, most: 12},
		"closes after two":      {life: 2 * time.Second, most: 150},
		"outage":                {down: true, most: 12},
	} {
		withClosingServer(t, tc.life, func(t *testing.T, s *closingServer) {
			s.down.Store(tc.down)
			if s.keepReadyFor(10 * time.Minute); s.dials.Load() > tc.most {
				t.Errorf("%s: %d dials in ten minutes", name, s.dials.Load())
			}
			s.down.Store(false)
			s.life.Store(int64(time.Hour))
			s.keepReadyFor(maxRedialPause + 5*time.Second)
			s.wantOneRoundTrip(t)
		})
	}
}

// A redial looks no name up, so it keeps failing once the server has moved. A query's
// first dial fails too, but starts the look-up that its second try needs.
func TestFailedRedialsCostNoQueryItsSecondTry(t *testing.T) {
	withFakeLink(t, scriptRTT, func(t *testing.T, l *fakeLink) {
		var lookedUp atomic.Bool
		l.setDialHook(func(ctx context.Context) error {
			if socket.IsAhead(ctx) || !lookedUp.Swap(true) {
				return errors.New("refused at the old address")
			}
			return nil
		})
		l.KeepReady(time.Minute)
		time.Sleep(time.Second)
		if l.count().dials == 0 {
			t.Fatal("there was no redial")
		}
		if _, err := l.Exchange(t.Context(), t.Context(), make([]byte, wire.HeaderSize)); err != nil {
			t.Error(err)
		}
	})
}
