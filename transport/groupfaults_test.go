package transport

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

var strategyNames = map[Strategy]string{Fastest: "fastest", Ordered: "ordered", Parallel: "parallel"}

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, test)
	})
}

// forEachLoad runs test at a low, a middling and a high rate, under both strategies that hedge.
func forEachLoad(t *testing.T, test func(t *testing.T, opts GroupOptions, rate int)) {
	for _, strategy := range []Strategy{Fastest, Ordered} {
		for _, rate := range []int{1, 50, 2000} {
			inBubble(t, fmt.Sprintf("%s at %d", strategyNames[strategy], rate), func(t *testing.T) {
				test(t, GroupOptions{Strategy: strategy}, rate)
			})
		}
	}
}

func wantReport(t *testing.T, r simReport, holds bool) {
	t.Helper()
	if t.Logf("%+v", r); !holds {
		t.Fail()
	}
}

func TestNoClientWaitsWhenThePreferredUpstreamGoesDark(t *testing.T) {
	forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
		s := newSim(t, opts, answersAfter(0), answersAfter(20*msec))
		for _, isBudgetSpent := range []bool{false, true} {
			s.servers[0].set(answersAfter(0))
			r := s.run(10, 20)
			wantReport(t, r, r.Last == "0")
			for isBudgetSpent && s.budgets.hedges.spend(0) {
				s.budgets.lastChances.spend(0)
			}
			s.servers[0].set(answersAfter(simNever))
			r = s.run(rate, rate+10)
			wantReport(t, r, r.Worst < 200*msec && r.Failures == 0 && (r.Load < 1.25 || rate == 1 && r.Load < 1.7))
		}
	})
}

func TestColdStartPassesADeadOrSlowUpstream(t *testing.T) {
	for _, delay := range []time.Duration{simNever, time.Second} {
		forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
			if delay != simNever && opts.Strategy == Ordered {
				return // it is healthy, so it stays first
			}
			r := newSim(t, opts, answersAfter(delay), answersAfter(20*msec)).run(rate, rate+10)
			wantReport(t, r, r.Worst < 300*msec && r.Failures == 0 && r.Last == "1")
		})
	}
}

func TestStallsAreHedged(t *testing.T) {
	stalling := func(salt string) simBehaviour {
		isStalled := func(name string) bool { return isNotRoot(name) && sha256.Sum256([]byte(salt + name))[0] < 8 }
		return answersAfter(10*msec).butFor(isStalled, answersAfter(time.Second))
	}
	forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
		r := newSim(t, opts, stalling("a"), stalling("b")).run(rate, 1500)
		wantReport(t, r, r.P99 < 150*msec && r.Failures == 0 && r.Load <= 1.15)
	})
}

func TestTroubleEverywhereDoesNotDoubleTheLoad(t *testing.T) {
	for name, trouble := range map[string]simBehaviour{
		"slow links":    answersAfter(600 * msec),
		"slow look-ups": answersAfter(10*msec).butFor(isNotRoot, answersAfter(600*msec)),
		"stuck names":   answersAfter(10*msec).butFor(isNotRoot, answersAfter(simNever)),
		"outage":        answersAfter(simNever),
	} {
		inBubble(t, name, func(t *testing.T) {
			s := newSim(t, GroupOptions{}, answersAfter(10*msec), answersAfter(10*msec))
			s.run(100, 50)
			s.servers[0].set(trouble)
			s.servers[1].set(trouble)
			r := s.run(100, 1000)
			wantReport(t, r, r.Load < 1.3 && (r.Failures == 0) == strings.HasPrefix(name, "slow"))
		})
	}
}

func TestUpstreamThatAnswersOnlyProbesFailsNoClient(t *testing.T) {
	forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
		r := newSim(t, opts, answersAfter(0).butFor(isNotRoot, answersAfter(simNever)), answersAfter(10*msec)).run(rate, 200)
		wantReport(t, r, r.Failures == 0)
	})
}

func TestOrderedLeavesAnUpstreamThatAnswersOnlyProbesUntilItIsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{Strategy: Ordered}, answersAfter(msec), answersAfter(20*msec))
		s.run(20, 20)
		s.servers[0].set(answersAfter(msec).butFor(isNotRoot, answersAfter(simNever)))
		if got := s.run(20, 200); got.Failures > 0 || got.Worst > 300*msec || got.Load > 1.2 {
			t.Errorf("got %+v", got)
		}
		s.servers[0].set(answersAfter(msec))
		if got := s.run(20, 40); got.Last != "0" {
			t.Errorf("2 s after its return: %+v", got)
		}
	})
}

func TestSlowNameOnASlowLinkCostsLittle(t *testing.T) {
	far := answersAfter(300*msec).butFor(isNamed("n50.test."), answersAfter(2*time.Second))
	for members := 1; members <= 2; members++ {
		inBubble(t, fmt.Sprint(members), func(t *testing.T) {
			fallback := newSimServer(answersAfter(0))
			s := newSim(t, GroupOptions{Fallback: fallback}, []simBehaviour{far, far}[:members]...)
			r := s.run(2, 200)
			wantReport(t, r, r.Failures == 0 && r.Load <= 1.1 && len(s.log) == 0 && fallback.queries.Load() == 0)
		})
	}
}

func TestUpstreamsThatAreAllSetAsideComeBack(t *testing.T) {
	for back := range 2 {
		forEachLoad(t, func(t *testing.T, opts GroupOptions, rate int) {
			s := newSim(t, opts, answersAfter(simNever), answersAfter(simNever))
			s.run(1, 30)
			s.servers[back].set(answersAfter(10 * msec))
			r := s.run(rate, 20)
			wantReport(t, r, r.Failures == 0 && r.Worst < time.Second && len(s.log) == 3)
		})
	}
}

func TestFastestFollowsTheFastest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{}, answersAfter(40*msec), answersAfter(30*msec), answersAfter(20*msec))
		r := s.run(10, 10)
		wantReport(t, r, r.Last == "2")
		s.run(10, 20)
		r = s.run(10, 500)
		wantReport(t, r, r.Last == "2" && r.Worst == 20*msec && r.Load < 1.05)
		s.servers[0].set(answersAfter(5 * msec))
		r = s.run(10, 70)
		wantReport(t, r, r.Last == "0")
		s.servers[0].set(answersAfter(90 * msec))
		r = s.run(10, 10)
		wantReport(t, r, r.Worst < 60*msec && s.ask("a.test.").took == 20*msec)
	})
}

func TestUpstreamThatFailsFastIsNotPreferred(t *testing.T) {
	for _, code := range []int{dns.RcodeRefused, dns.RcodeServerFailure, simError} {
		inBubble(t, fmt.Sprint(code), func(t *testing.T) {
			s := newSim(t, GroupOptions{}, repliesAfter(0, code), answersAfter(20*msec))
			for range 2 { // from the start, then as the preferred one
				r := s.run(40, 400)
				wantReport(t, r, r.Failures == 0 && r.Worst == 20*msec && r.Load < 1.1)
				if state := s.firstState(); state != Down {
					t.Errorf("it is %v", state)
				}
				s.servers[0].set(answersAfter(0))
				r = s.run(40, 80)
				wantReport(t, r, r.Last == "0")
				s.servers[0].set(repliesAfter(0, code))
			}
		})
	}
}

func TestOrderedAsksOnlyItsFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newSim(t, GroupOptions{Strategy: Ordered}, answersAfter(50*msec), answersAfter(0)).run(10, 100)
		wantReport(t, r, r.Load == 1 && r.Last == "0")
	})
}

func TestParallelTakesTheFirstAnswerAndBlamesNoLoser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{Strategy: Parallel},
			answersAfter(500*msec), answersAfter(0).butFor(isNotRoot, repliesAfter(0, dns.RcodeRefused)), answersAfter(10*msec), answersAfter(simNever))
		r := s.run(5, 100)
		wantReport(t, r, r.Worst == 10*msec && r.Last == "2" && r.Load >= 4)
		if len(s.log) != 1 || !strings.Contains(<-s.log, "upstream=3") {
			t.Error("want a warning of the dead upstream alone")
		}
	})
}

func TestErrorCodeDoesNotWaitForADeadUpstream(t *testing.T) {
	for strategy, name := range strategyNames {
		for dead := range 2 {
			inBubble(t, fmt.Sprint(name, dead), func(t *testing.T) {
				servFail := repliesAfter(msec, dns.RcodeServerFailure)
				s := newSim(t, GroupOptions{Strategy: strategy}, servFail, servFail)
				s.servers[dead].set(answersAfter(simNever))
				for _, limit := range []time.Duration{1250 * msec, 110 * msec, 110 * msec} {
					if r := s.ask("a.test."); r.code != dns.RcodeServerFailure || r.took > limit {
						t.Errorf("got %+v, want SERVFAIL within %v", r, limit)
					}
				}
			})
		}
	}
}

func TestRejectingEverythingIsLoggedOncePerChange(t *testing.T) {
	for _, code := range []int{dns.RcodeRefused, dns.RcodeServerFailure} {
		inBubble(t, dns.RcodeToString[code], func(t *testing.T) {
			s := newSim(t, GroupOptions{}, repliesAfter(0, code))
			s.run(1, 30)
			if len(s.log) != 1 || !strings.Contains(<-s.log, dns.RcodeToString[code]) {
				t.Fatal("want one warning that names the code")
			}
			s.servers[0].set(answersAfter(0))
			s.run(1, 30)
			if len(s.log) != 1 || !strings.Contains(<-s.log, "works again") {
				t.Error("want one line for the recovery")
			}
		})
	}
}

func TestBrokenNamesAreNotLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Like a server with zones of its own only, this one turns down probes too.
		s := newSim(t, GroupOptions{}, repliesAfter(0, dns.RcodeServerFailure).butFor(isNamed("good.test."), answersAfter(0)))
		for i := range 50 {
			s.ask([]string{"broken.test.", "good.test."}[i%10/9])
			time.Sleep(time.Second)
		}
		s.servers[0].set(answersAfter(0).butFor(isNotRoot, repliesAfter(0, dns.RcodeServerFailure)))
		if s.run(1, 30); len(s.log) > 0 {
			t.Error(<-s.log)
		}
	})
}
