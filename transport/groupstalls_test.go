package transport

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func isUnder(zone string) func(string) bool {
	return func(name string) bool { return strings.HasSuffix(name, "."+zone) }
}

// stallsUnder is a 10 ms server that takes 1 s over the names of one zone.
func stallsUnder(zone string) simBehaviour {
	return answersAfter(10*msec).butFor(isUnder(zone), answersAfter(time.Second))
}

// blocksUnder is stallsUnder for a server where all else, probes too, queues behind a stall.
func blocksUnder(zone string) simBehaviour {
	var mu sync.Mutex
	var free time.Time
	return func(name string) (time.Duration, int) {
		mu.Lock()
		defer mu.Unlock()
		if isUnder(zone)(name) && time.Until(free) <= 0 {
			free = time.Now().Add(time.Second)
		}
		return max(time.Until(free), 0) + 10*msec, dns.RcodeSuccess
	}
}

// burst asks for count new names of a zone at once, and returns the longest wait.
func (s *sim) burst(count int, zone string) time.Duration {
	waits := make([]time.Duration, count)
	var clients sync.WaitGroup
	for i := range waits {
		s.names++
		name := fmt.Sprintf("n%d.%s", s.names, zone)
		clients.Go(func() {
			if r := s.ask(name); r.code == dns.RcodeSuccess {
				waits[i] = r.took
			} else {
				waits[i] = simNever
			}
		})
	}
	clients.Wait()
	return slices.Max(waits)
}

func TestBurstsOfStallsAreHedged(t *testing.T) {
	for name, c := range map[string]struct {
		server func(zone string) simBehaviour
		pause  time.Duration // after a burst; nothing helps while both servers are blocked
	}{
		"stalls": {stallsUnder, 0},
		"queue":  {blocksUnder, 1100 * msec},
	} {
		for _, size := range []int{4, 30} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
					s := newSim(t, opts, c.server("a.test."), c.server("b.test."))
					var worst time.Duration
					for range 4 {
						worst = max(worst, s.run(rate, 25*size).Worst)
						for _, zone := range []string{"a.test.", "b.test.", "a.test."} {
							worst = max(worst, s.burst(size, zone))
							time.Sleep(c.pause)
						}
					}
					if load := float64(s.queries()) / float64(s.names); worst >= 150*msec || load > 1.2 || len(s.log) > 0 {
						t.Errorf("the longest wait is %v, at a load of %.2f, with %d lines logged", worst, load, len(s.log))
					}
				})
			})
		}
	}
}

func TestBurstOfStallsSetsNoUpstreamAside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{Strategy: Ordered}, stallsUnder("a.test."), answersAfter(10*msec))
		s.run(10, 10)
		s.burst(8, "a.test.")
		if r := s.ask("other.test."); r.upstream != "0" {
			t.Errorf("got %+v", r)
		}
	})
}

func TestUpstreamThatIsSetAsideStillTakesHedges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{Strategy: Ordered}, stallsUnder("a.test."), stallsUnder("b.test."))
		s.run(10, 10)
		for range maxLostHedges {
			s.burst(1, "a.test.")
		}
		if state := s.firstState(); state != Aside {
			t.Fatalf("it is %v", state)
		}
		if took := s.burst(4, "b.test."); took > 60*msec {
			t.Errorf("took %v", took)
		}
	})
}

func TestHedgesThatWinAreLimitedToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		isSlow := func(name string) bool {
			return strings.HasSuffix(name, "0.test.") || strings.HasSuffix(name, "3.test.") || strings.HasSuffix(name, "6.test.")
		}
		s := newSim(t, GroupOptions{Strategy: Ordered}, answersAfter(10*msec).butFor(isSlow, answersAfter(time.Second)), answersAfter(10*msec))
		s.run(100, 2000)
		r := s.run(100, 1000)
		wantReport(t, r, r.Failures == 0 && r.Load < 1.2)
	})
}
