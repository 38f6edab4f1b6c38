package transport

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func TestFallbackAnswersWhenNoMemberReplies(t *testing.T) {
	for strategy, name := range strategyNames {
		for members := 1; members <= 3; members++ {
			for _, timeout := range []time.Duration{time.Second, simTimeout} {
				inBubble(t, fmt.Sprint(name, members, "/", timeout), func(t *testing.T) {
					fallback, dead := newSimServer(answersAfter(10*msec)), answersAfter(simNever)
					s := newSim(t, GroupOptions{Strategy: strategy, Fallback: fallback}, []simBehaviour{dead, dead, dead}[:members]...)
					if r := s.askWithin(timeout, "a.test."); r.code != dns.RcodeSuccess || r.took > 1500*msec {
						t.Errorf("the first query got %+v", r)
					}
					time.Sleep(time.Second)
					r := s.run(10, 20)
					wantReport(t, r, r.Failures == 0 && r.Worst <= 110*msec)

					s.servers[members-1].set(answersAfter(300 * msec))
					s.run(10, 20)
					before := fallback.queries.Load()
					r = s.run(10, 20)
					wantReport(t, r, r.Failures == 0 && fallback.queries.Load() == before)
					if s.Close(); !fallback.closed.Load() {
						t.Error("the fallback is still open")
					}
				})
			}
		}
	}
}

func TestFallbackIsNotAskedWhileAMemberIsUsable(t *testing.T) {
	closed, dead := repliesAfter(0, simError), answersAfter(simNever)
	for name, c := range map[string]struct {
		members []simBehaviour
		want    int64
	}{
		"closed ports":  {[]simBehaviour{closed, closed}, 1},
		"REFUSED":       {[]simBehaviour{closed, repliesAfter(0, dns.RcodeRefused)}, 0},
		"SERVFAIL":      {[]simBehaviour{repliesAfter(0, dns.RcodeServerFailure), dead}, 0},
		"a slow name":   {[]simBehaviour{answersAfter(0).butFor(isNotRoot, answersAfter(3*time.Second))}, 0},
		"and one, dead": {[]simBehaviour{dead, answersAfter(0).butFor(isNotRoot, answersAfter(3*time.Second))}, 0},
	} {
		inBubble(t, name, func(t *testing.T) {
			fallback := newSimServer(answersAfter(0))
			r := newSim(t, GroupOptions{Fallback: fallback}, c.members...).ask("a.test.")
			if got := fallback.queries.Load(); got != c.want || r.code == simError {
				t.Errorf("got %+v, with %d queries to the fallback", r, got)
			}
		})
	}
}

var simFailures = map[string]simBehaviour{
	"SERVFAIL":      repliesAfter(msec, dns.RcodeServerFailure),
	"REFUSED":       repliesAfter(msec, dns.RcodeRefused),
	"slow SERVFAIL": repliesAfter(2*time.Second, dns.RcodeServerFailure),
	"HTTP error":    repliesAfter(msec, simBadReply),
	"throttling":    repliesAfter(0, simThrottled),
	"reset":         repliesAfter(msec, simError),
	"silence":       answersAfter(simNever),
}

func TestFailedNamesDoNotReachTheFallback(t *testing.T) {
	for failure, fails := range simFailures {
		for strategy, name := range strategyNames {
			inBubble(t, failure+"/"+name, func(t *testing.T) {
				fallback := newSimServer(answersAfter(0))
				s := newSim(t, GroupOptions{Strategy: strategy, Fallback: fallback}, answersAfter(10*msec).butFor(isNotRoot, fails))
				s.ask("first.test.")
				s.run(1, 10)
				s.run(100, 100)
				if n := fallback.queries.Load(); n > 0 || s.firstState() != Up || len(s.log) > 0 {
					t.Errorf("%d queries to the fallback; the upstream is %v, with %d lines logged", n, s.firstState(), len(s.log))
				}
			})
		}
	}
}

func TestRefusedProbeAndABrokenNameDoNotReachTheFallback(t *testing.T) {
	for failure, fails := range simFailures {
		inBubble(t, failure, func(t *testing.T) {
			fallback := newSimServer(answersAfter(0))
			s := newSim(t, GroupOptions{Fallback: fallback},
				repliesAfter(msec, dns.RcodeRefused).butFor(isNotRoot, answersAfter(msec)).butFor(isNamed("broken.test."), fails))
			for range 5 {
				s.ask("broken.test.")
			}
			if n := fallback.queries.Load(); n > 0 || s.firstState() != Up {
				t.Errorf("%d queries to the fallback, and the upstream is %v", n, s.firstState())
			}
		})
	}
}

func TestUpstreamThatFailsEverythingYieldsUntilItIsBack(t *testing.T) {
	for failure, fails := range simFailures {
		for strategy, name := range strategyNames {
			for members := 1; members <= 2; members++ {
				inBubble(t, fmt.Sprint(failure, "/", name, members), func(t *testing.T) {
					fallback := newSimServer(answersAfter(10 * msec))
					s := newSim(t, GroupOptions{Strategy: strategy, Fallback: fallback}, []simBehaviour{fails, fails}[:members]...)
					// An error code proves less than other failures, and may be slow in coming.
					maxFailures, maxWait := 0, 1500*msec
					if delay, code := fails("."); code > 0 {
						maxFailures, maxWait = maxFailedNames-1, delay+300*msec
					}
					r := s.run(1, 10)
					wantReport(t, r, r.Failures <= maxFailures && r.Worst < maxWait)
					r = s.run(10, 100)
					wantReport(t, r, r.Failures == 0 && r.Worst <= 110*msec && s.firstState() == Down && len(s.log) == members)

					s.servers[0].set(answersAfter(20 * msec))
					s.run(10, 10)
					before := fallback.queries.Load()
					r = s.run(10, 20)
					wantReport(t, r, r.Last == "0" && fallback.queries.Load() == before && s.firstState() == Up && len(s.log) == members+1)
				})
			}
		}
	}
}

func TestUpstreamThatFailsEverythingYieldsToTheNext(t *testing.T) {
	for failure, fails := range simFailures {
		inBubble(t, failure, func(t *testing.T) {
			fallback := newSimServer(answersAfter(0))
			s := newSim(t, GroupOptions{Strategy: Ordered, Fallback: fallback}, fails, answersAfter(20*msec))
			s.run(10, 50)
			r := s.run(20, 200)
			wantReport(t, r, r.Failures == 0 && r.Worst == 20*msec && r.Load < 1.1 && fallback.queries.Load() == 0)
			s.servers[0].set(answersAfter(20 * msec))
			r = s.run(10, 20)
			wantReport(t, r, r.Last == "0")
		})
	}
}

func TestFallbackAnswersWhenNamesHangAndTheProbeFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{Fallback: newSimServer(answersAfter(0))},
			repliesAfter(msec, dns.RcodeServerFailure).butFor(isNotRoot, answersAfter(simNever)))
		s.run(1, 10)
		r := s.run(10, 50)
		wantReport(t, r, r.Failures == 0 && r.Worst <= 110*msec)
	})
}

func TestReturnIsNoticedThoughOnlyABrokenNameIsAsked(t *testing.T) {
	for _, failure := range []string{"SERVFAIL", "HTTP error"} {
		inBubble(t, failure, func(t *testing.T) {
			s := newSim(t, GroupOptions{}, simFailures[failure])
			s.run(1, 5)
			if err := s.members[0].transport.(*Upstream).Status().Err; s.firstState() != Down || err == nil {
				t.Fatalf("it is %v, with error %v", s.firstState(), err)
			}
			s.servers[0].set(answersAfter(msec).butFor(isNotRoot, simFailures[failure]))
			time.Sleep(probeInterval)
			s.ask("broken.test.")
			time.Sleep(10 * msec)
			if s.firstState() != Up || len(s.log) != 2 || !strings.Contains(<-s.log+<-s.log, "works again") {
				t.Errorf("it is %v", s.firstState())
			}
		})
	}
}

func TestAnOldOutageSendsNoNameToTheFallback(t *testing.T) {
	for failure, fails := range simFailures {
		for strategy, name := range strategyNames {
			for members := 1; members <= 2; members++ {
				inBubble(t, fmt.Sprint(failure, "/", name, members), func(t *testing.T) {
					fallback := newSimServer(answersAfter(0))
					s := newSim(t, GroupOptions{Strategy: strategy, Fallback: fallback}, []simBehaviour{fails, fails}[:members]...)
					s.run(1, 10)
					time.Sleep(time.Hour)
					if r := s.ask("still-down.test."); r.code != dns.RcodeSuccess || r.took > 1200*msec {
						t.Errorf("during the outage, got %+v", r)
					}

					time.Sleep(time.Hour)
					s.servers[members-1].set(answersAfter(300*msec).butFor(isNamed("broken.test."), simFailures["HTTP error"]))
					before := fallback.queries.Load()
					go s.ask("broken.test.")
					r := s.run(50, 10)
					wantReport(t, r, r.Failures == 0 && fallback.queries.Load() == before)
					time.Sleep(simTimeout)
				})
			}
		}
	}
}
