package main

import (
	"context"
	"io"
	"log"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

var quiet = log.New(io.Discard, "", 0)

// honest answers as an upstream does, which is right only for names that are relayed.
func honest(in *dnstest.Query) { answerAs(func(*question) {})(in) }

// answerAs replies with the records of a slightly different question, under the name asked.
func answerAs(change func(*question)) dnstest.Handler {
	return func(in *dnstest.Query) {
		q, _ := questionOf(in.Msg)
		change(&q)
		reply := q.reply(in.Msg)
		for _, rr := range reply.Answer {
			rr.Header().Name = in.Name()
		}
		in.Reply(reply)
	}
}

func TestEachKindOfBadReplyIsCaught(t *testing.T) {
	t.Parallel()
	edit := func(change func(*dns.Msg)) dnstest.Handler { return dnstest.Edit(honest, change) }
	block, servfail := dnstest.Rcode(dns.RcodeNameError), dnstest.Rcode(dns.RcodeServerFailure)
	for name, tc := range map[string]struct {
		kind       kind
		restricted bool
		relay      dnstest.Handler
		want       event
	}{
		"the right answer":             {hit, false, honest, rightAnswer},
		"the right block":              {restricted, true, block, rightAnswer},
		"another name's data":          {hit, false, answerAs(func(q *question) { q.label = "other" }), wrongAnswer},
		"another zone's data":          {hit, false, answerAs(func(q *question) { q.zone = "other" }), wrongAnswer},
		"data for a query with CD":     {hit, false, answerAs(func(q *question) { q.cd = true }), wrongAnswer},
		"another name's denial":        {absent, false, answerAs(func(q *question) { q.label = "other" }), wrongAnswer},
		"a lost record":                {large, false, edit(func(m *dns.Msg) { m.Answer = m.Answer[1:] }), wrongAnswer},
		"a longer TTL":                 {hit, false, edit(func(m *dns.Msg) { m.Answer[0].Header().Ttl++ }), wrongAnswer},
		"needless truncation":          {hit, false, edit(func(m *dns.Msg) { m.Truncated, m.Answer = true, nil }), wrongAnswer},
		"a blocked name let through":   {blocked, false, honest, wrongAnswer},
		"a blocked alias let through":  {cloaked, false, honest, wrongAnswer},
		"a client's list passed over":  {restricted, true, honest, wrongAnswer},
		"a local name relayed":         {local, false, honest, wrongAnswer},
		"SERVFAIL for a local name":    {local, false, servfail, wrongAnswer},
		"SERVFAIL for a blocked name":  {blocked, false, servfail, wrongAnswer},
		"another client's block":       {restricted, false, block, misdelivered},
		"another ID":                   {hit, false, dnstest.All(dnstest.WrongID(honest), honest), misdelivered},
		"another question":             {hit, false, dnstest.WrongQuestion(honest), misdelivered},
		"another letter case":          {hit, false, edit(func(m *dns.Msg) { m.Question[0].Name = strings.ToLower(m.Question[0].Name) }), misdelivered},
		"SERVFAIL without a fault":     {miss, false, servfail, unexplained},
		"no reply from a living relay": {local, false, dnstest.Close, unexplained},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			q := question{label: "n0", kind: tc.kind, zone: "udp", qtype: dns.TypeA}
			wantJudged(t, q, tc.relay, tc.want, func(c *client) { c.restricted = tc.restricted })
		})
	}
}

func TestEachWrongVerdictIsCaught(t *testing.T) {
	t.Parallel()
	withAD := dnstest.Edit(honest, func(m *dns.Msg) { m.AuthenticatedData = true })
	failWith := func(code uint16) dnstest.Handler {
		return dnstest.Edit(dnstest.Rcode(dns.RcodeServerFailure), func(m *dns.Msg) {
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: code}}
		})
	}
	for name, tc := range map[string]struct {
		kind  kind
		zone  string
		relay dnstest.Handler
		want  event
	}{
		"a secure answer":                {hit, signedZone, withAD, rightAnswer},
		"the same without AD":            {hit, signedZone, honest, wrongAnswer},
		"the same without its signature": {hit, signedZone, dnstest.Strip(withAD), wrongAnswer},
		"an insecure answer with AD":     {hit, defaultZone, withAD, wrongAnswer},
		"a bogus answer refused":         {bogus, signedZone, failWith(dns.ExtendedErrorCodeDNSBogus), rightAnswer},
		"the same for another reason":    {bogus, signedZone, failWith(dns.ExtendedErrorCodeNetworkError), unexplained},
		"the same let through":           {bogus, signedZone, honest, wrongAnswer},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantJudged(t, question{label: "n0", kind: tc.kind, zone: tc.zone, qtype: dns.TypeA, do: true}, tc.relay, tc.want, func(*client) {})
		})
	}
}

func TestAnOutdatedReplyIsCaught(t *testing.T) {
	t.Parallel()
	block, printer := dnstest.Rcode(dns.RcodeNameError), question{label: "n0", kind: nearby, zone: lanZone, qtype: dns.TypeA}
	from := func(network int) dnstest.Handler { return answerAs(func(q *question) { q.network = network }) }
	for name, tc := range map[string]struct {
		question
		stage ruleStage
		relay dnstest.Handler
		want  event
	}{
		"this network's answer":     {printer, noRule, from(2), rightAnswer},
		"the last network's":        {printer, noRule, from(1), wrongAnswer},
		"no network without a move": {printer, noRule, block, unexplained},
		"a block in force":          {editedName(0), ruled, block, rightAnswer},
		"a block on its way":        {editedName(0), adding, block, rightAnswer},
		"a block not in force":      {editedName(0), ruled, honest, wrongAnswer},
		"a block that was removed":  {editedName(0), ruleStages + noRule, block, wrongAnswer},
		"an allow not in force":     {editedName(1), ruled, block, wrongAnswer},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tc.cd = true // so that AD has no part
			wantJudged(t, tc.question, tc.relay, tc.want, func(c *client) {
				c.life.arrive(2)
				for n := range editedNames {
					c.life.ruleStages[n].Store(int64(tc.stage))
				}
			})
		})
	}
}

// wantJudged asks q of a handler that stands for the relay.
func wantJudged(t *testing.T, q question, handler dnstest.Handler, want event, prepare func(*client)) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("the clients need many loopback addresses")
	}
	s := newSoak(options{}, "", "", quiet)
	addrs := map[string]netip.AddrPort{overTCP.scheme: dnstest.Start(t, dnstest.TCP, handler).Addr()}
	c := s.connect(&life{relay: &relay{addrs: addrs}, alive: context.Background()}, overTCP, rand.New(rand.NewPCG(1, 1)))
	if c == nil {
		t.Fatal("cannot connect")
	}
	prepare(c)
	c.ask(c.newQuery(q))
	c.close()
	s.ledger.settle(time.Now())
	if s.ledger.count(want) != 1 {
		t.Errorf("counted %v, want one %q", s.ledger.counts, want)
	}
}

func TestAnExcuseCoversOnlyItsOwnFailures(t *testing.T) {
	t.Parallel()
	now := time.Now()
	for name, tc := range map[string]struct {
		relay, zone string
		after       time.Duration
		want        event
	}{
		"SERVFAIL from the broken upstream": {"steady", "dot", 0, byFault},
		"the same just after the fault":     {"steady", "dot", faultGrace / 2, byFault},
		"the same long after":               {"steady", "dot", time.Hour, unexplained},
		"the same before":                   {"steady", "dot", -time.Hour, unexplained},
		"SERVFAIL from another upstream":    {"steady", "doh", 0, unexplained},
		"silence during the fault":          {"steady", "", 0, unexplained},
		"silence from the killed relay":     {"victim", "", 0, byRestart},
		"the same once it is back":          {"victim", "", time.Hour, unexplained},
	} {
		l := newLedger(quiet)
		endFault, endRestart := l.excuseFault("dot"), l.excuseRestart("victim", now)
		at := time.Now().Add(tc.after)
		endFault()
		endRestart()
		l.fail(failure{began: at, ended: at, relay: tc.relay, zone: tc.zone})
		if l.settle(at); l.count(tc.want) != 1 {
			t.Errorf("%s: counted %v, want one %q", name, l.counts, tc.want)
		}
	}
}

func TestTheMachineIsBlamedLast(t *testing.T) {
	t.Parallel()
	l := newLedger(quiet)
	l.excuse(byMachine, time.Now(), func(failure) bool { return true })
	l.excuseFault("dot")
	for zone, want := range map[string]event{"dot": byFault, "doh": byMachine} {
		if got := l.causeOf(failure{began: time.Now(), ended: time.Now(), zone: zone}); got != want {
			t.Errorf("a failure in %s is %s, want %s", zone, got, want)
		}
	}
}

func TestTheMixAddsUpToAHundred(t *testing.T) {
	sum := 0
	for _, m := range mix {
		sum += m.share
	}
	if sum != 100 {
		t.Errorf("the shares add up to %d", sum)
	}
}
