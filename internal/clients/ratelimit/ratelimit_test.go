package ratelimit

import (
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

var (
	noisy     = netip.MustParseAddr("192.168.1.66")
	quiet     = netip.MustParseAddr("192.168.1.67")
	ownSubnet = netip.MustParsePrefix("2001:db8:1::/64")
)

func inLAN(addr netip.Addr) bool { return addrclass.IsPrivate(addr) || ownSubnet.Contains(addr) }

func newLimiter(rate int) *Limiter { return New(rate, inLAN, slog.New(slog.DiscardHandler)) }

// passed returns how many of n queries at once are allowed.
func passed(l *Limiter, addr netip.Addr, n int) (count int) {
	for range n {
		if l.Allow(addr) {
			count++
		}
	}
	return count
}

func forged(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

func TestABurstIsOneSecondsWorth(t *testing.T) {
	for _, rate := range []int{1, 3, 7, 100, 70_001} {
		synctest.Test(t, func(t *testing.T) {
			l := newLimiter(rate)
			for _, rest := range []time.Duration{0, time.Second, time.Hour} {
				time.Sleep(rest)
				if got := passed(l, noisy, rate+10); got != rate {
					t.Errorf("after %s, %d passed, want %d", rest, got, rate)
				}
			}
		})
	}
}

func TestAFloodGetsItsLimitAndAClientAtTheLimitLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate, seconds = 50, 10
		l := newLimiter(rate)
		passed(l, noisy, rate)
		var flood, steady int
		for range rate * seconds {
			time.Sleep(time.Second / rate)
			flood += passed(l, noisy, 100)
			steady += passed(l, quiet, 1)
		}
		if flood != rate*seconds || steady != rate*seconds {
			t.Errorf("%d of the flood and %d of the steady client passed, want %d of each", flood, steady, rate*seconds)
		}
	})
}

func TestOnlyIPv6OutsideTheLANCountsByNetwork(t *testing.T) {
	for _, test := range []struct {
		a, b string
		same bool
	}{
		{"192.0.2.1", "192.0.2.2", false},
		{"2001:db8:2::1", "2001:db8:2:0:ffff::2", true},
		{"2001:db8:2::1", "2001:db8:2:1::1", false},
		{"2001:db8:1::1", "2001:db8:1::2", false},
		{"fd00::1", "fd00::2", false},
		{"fe80::1", "fe80::2", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			l := newLimiter(1)
			l.Allow(netip.MustParseAddr(test.a))
			if same := !l.Allow(netip.MustParseAddr(test.b)); same != test.same {
				t.Errorf("%s and %s are one client: %t, want %t", test.a, test.b, same, test.same)
			}
		})
	}
}

func TestForgedAddressesNeitherResetANoisyClientNorLimitAQuietOne(t *testing.T) {
	for _, rate := range []int{1, 100} {
		synctest.Test(t, func(t *testing.T) {
			l := newLimiter(rate)
			passed(l, noisy, rate+1)
			time.Sleep(time.Millisecond) // so the forged ones are the more recent
			for i := range 5 * groups * groupSize {
				if !l.Allow(forged(i)) {
					t.Fatalf("the first query of %s was refused", forged(i))
				}
			}
			if l.Allow(noisy) {
				t.Errorf("at %d a second, the noisy client was forgotten", rate)
			}
			if got := passed(l, quiet, rate+1); got != rate {
				t.Errorf("%d of a newcomer's burst passed, want %d", got, rate)
			}
		})
	}
}

func TestConcurrentQueriesShareOneLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate = 1000
		l := newLimiter(rate)
		var total atomic.Int64
		var clients sync.WaitGroup
		for range 8 {
			clients.Go(func() { total.Add(int64(passed(l, noisy, rate))) })
		}
		clients.Wait()
		if total.Load() != rate {
			t.Errorf("%d passed, want %d", total.Load(), rate)
		}
	})
}

func TestTheLogNamesEachNoisyClientSeldom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		l := New(1, inLAN, slog.New(slog.NewTextHandler(&log, nil)))
		for second := range 65 {
			passed(l, noisy, 5)
			passed(l, netip.MustParseAddr("2001:db8:2::1"), 5)
			passed(l, quiet, 1)
			if lines := strings.Count(log.String(), "\n"); second < 10 && lines != 1 {
				t.Fatalf("%d lines after %d s, want 1", lines, second)
			}
			time.Sleep(time.Second)
		}
		for text, want := range map[string]int{"client=192.168.1.66 ": 2, "client=2001:db8:2::/64 ": 1, "router": 3, "\n": 3} {
			if got := strings.Count(log.String(), text); got != want {
				t.Errorf("%q is there %d times, want %d:\n%s", text, got, want, &log)
			}
		}
	})
}

func TestCountingAllocatesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(1, access.NewLAN().Contains, slog.New(slog.DiscardHandler))
		outside, i := netip.MustParseAddr("2001:db8:2::1"), 0
		if allocs := testing.AllocsPerRun(1000, func() {
			i++
			l.Allow(noisy)
			l.Allow(outside)
			l.Allow(forged(i))
		}); allocs != 0 {
			t.Errorf("%v allocations, want 0", allocs)
		}
	})
}

func BenchmarkAllow(b *testing.B) {
	l := newLimiter(100)
	for i := 0; b.Loop(); i++ {
		l.Allow(forged(i))
	}
}
