package dnssec

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func serverFailure(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = dns.RcodeServerFailure, nil, nil }

func delays(byQuestion map[string]time.Duration) func(string) time.Duration {
	return func(question string) time.Duration { return byQuestion[question] }
}

func TestFailedFetchIsAnOutage(t *testing.T) {
	const www = "www.bank.test. A"
	for _, fetch := range []string{"bank.test. DS", "bank.test. DNSKEY"} {
		for fault, cause := range map[string]func(*testUpstream){
			"fails":     func(u *testUpstream) { u.edit = on(fetch, serverFailure) },
			"is silent": func(u *testUpstream) { u.delay = delays(map[string]time.Duration{fetch: time.Hour}) },
		} {
			withRig(t, fetch+" "+fault, func(r *rig) {
				cause(r.upstream)
				r.want(www, "outage", "cannot fetch bank.test")
				r.upstream.edit, r.upstream.delay = nil, nil
				time.Sleep(2900 * time.Millisecond)
				r.want(www, "outage")
				r.wantAsked(fetch, 1)
				r.want("www.hashed.test. A", "secure")
				time.Sleep(100 * time.Millisecond)
				r.want(www, "secure")
			})
		}
	}
}

func TestLateAnswerCausesNoOutageForOthers(t *testing.T) {
	withRig(t, "an alias into another zone", func(r *rig) {
		r.upstream.delay = delays(map[string]time.Duration{
			"alias.bank.test. A": queryTimeout - time.Millisecond, "hashed.test. DS": 20 * time.Millisecond,
		})
		r.want("alias.bank.test. A", "outage")
		r.want("www.hashed.test. A", "secure")
	})
}

func TestUnsignedZoneNeedsNoAnswerForDS(t *testing.T) {
	withRig(t, "a signed zone under it", func(r *rig) {
		r.zones.island("island.plain.test.")
		r.upstream.edit = on("island.plain.test. DS", serverFailure)
		r.want("island.plain.test. SOA", "insecure")
	})
}

func TestQueriesShareFetches(t *testing.T) {
	withRig(t, "from a cold start", func(r *rig) {
		r.upstream.delay = func(string) time.Duration { return time.Second }
		validating, start := New(r.options).Wrap(r.upstream, nil), time.Now()
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() {
				if o := exchange(validating, "www.bank.test. A"); o.verdict != "secure" || time.Since(start) != time.Second {
					r.Errorf("%s after %v, want secure after one round trip", o.verdict, time.Since(start))
				}
			})
		}
		wg.Wait()
		r.wantAsked("bank.test. DNSKEY", 1)
	})
}

func TestRetryWithOtherUpstreams(t *testing.T) {
	const www = "www.bank.test. A"
	addSpare := func(r *rig, name string, edit func(string, *dns.Msg)) *testUpstream {
		r.spares = append(r.spares, &testUpstream{zones: r.zones, name: name, edit: edit})
		return r.spares[len(r.spares)-1]
	}
	for name, lie := range map[string]func(string, *dns.Msg){"address": on(www, forgeAddress), "key": on("bank.test. DNSKEY", stripDNSSEC)} {
		withRig(t, "the third has a good "+name, func(r *rig) {
			r.upstream.edit = lie
			addSpare(r, "second", lie)
			addSpare(r, "third", nil)
			if o := r.want(www, "secure"); o.trace.Upstream != "third" {
				r.Errorf("the answer is put down to %q", o.trace.Upstream)
			}
		})
		withRig(t, "the fourth is not asked for the "+name, func(r *rig) {
			r.upstream.edit = lie
			addSpare(r, "second", lie)
			addSpare(r, "third", lie)
			fourth := addSpare(r, "fourth", nil)
			if r.want(www, "bogus"); fourth.count("") != 0 {
				r.Errorf("it was asked %q", fourth.asked)
			}
		})
	}
	withRig(t, "a silent one leaves the verdict", func(r *rig) {
		r.upstream.edit = on(www, forgeAddress)
		addSpare(r, "second", nil).delay = func(string) time.Duration { return time.Hour }
		start := time.Now()
		if r.want(www, "bogus", "is wrong"); time.Since(start) != retryTimeout {
			r.Errorf("it took %v", time.Since(start))
		}
	})
}

func TestCausesAreNamed(t *testing.T) {
	const www = "www.bank.test. A"
	stripAll := func(_ string, m *dns.Msg) { stripDNSSEC(m) }
	for name, c := range map[string]struct {
		warm  bool
		edit  func(string, *dns.Msg)
		skew  time.Duration
		cause Cause
		words string
	}{
		"strips":               {edit: stripAll, cause: Strips, words: "first strips"},
		"strips, keys known":   {warm: true, edit: stripAll, cause: Strips, words: "first strips"},
		"filters with 0.0.0.0": {edit: on(www, func(m *dns.Msg) { m.Answer = []dns.RR{dnstest.RR("www.bank.test. A 0.0.0.0")} }), cause: Filters, words: "filter"},
		"filters by NXDOMAIN":  {edit: on(www, func(m *dns.Msg) { m.Rcode, m.Answer = dns.RcodeNameError, nil }), cause: Filters, words: "filter"},
		"clock behind":         {skew: -30 * day, cause: WrongClock, words: "clock"},
		"clock ahead":          {skew: 30 * day, cause: WrongClock, words: "clock"},
		"the zone's own fault": {edit: on(www, stripDNSSEC), words: "no signature"},
	} {
		withRig(t, name, func(r *rig) {
			var log bytes.Buffer
			if r.options.Logger = slog.New(slog.NewTextHandler(&log, nil)); c.warm {
				r.want(www, "secure")
			}
			r.upstream.edit, r.skew = c.edit, c.skew
			r.want(www, "bogus", c.words)
			r.want(www, "bogus", c.words)
			problems := r.validator.Problems()
			if c.cause == "" {
				if len(problems) > 0 || log.Len() > 0 {
					r.Errorf("got %v, and the log %q", problems, &log)
				}
			} else if len(problems) != 1 || problems[0].Cause != c.cause || strings.Count(log.String(), c.words) != 1 {
				r.Errorf("got %v and the log %q, want %s once", problems, &log, c.cause)
			}
		})
	}
}

func TestTimeServersWithClockInThePast(t *testing.T) {
	for _, date := range []time.Time{time.Unix(0, 0), today.AddDate(-10, 0, 0), today.Add(-2 * day)} {
		withRig(t, date.UTC().Format(time.DateOnly), func(r *rig) {
			r.zones["plain.test."].add("ntp1.plain.test. 300 CNAME www.hashed.test.")
			r.skew = date.Sub(today)
			for _, question := range []string{"time.bank.test. A", "ntp1.plain.test. A"} {
				if o := r.want(question, "insecure"); len(o.Answer) == 0 || !o.trace.Provisional {
					r.Errorf("got %v (provisional: %t)", o.Answer, o.trace.Provisional)
				}
			}
			r.want("www.bank.test. A", "bogus", "clock")
			r.upstream.edit = on("time.bank.test. A", forgeAddress)
			r.want("time.bank.test. A", "bogus")
			r.skew = 0
			r.want("www.bank.test. A", "secure")
		})
	}
	withRig(t, "a right clock excuses nothing", func(r *rig) {
		r.zones["bank.test."].key.from = today.Add(day)
		r.want("time.bank.test. A", "bogus", "not valid until")
	})
}
