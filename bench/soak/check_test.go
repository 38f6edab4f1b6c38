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
	if runtime.GOOS != "linux" {
		t.Skip("the clients need many loopback addresses")
	}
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
			s := newSoak(options{}, "", "", quiet)
			addrs := map[string]netip.AddrPort{overTCP.scheme: dnstest.Start(t, dnstest.TCP, tc.relay).Addr()}
			c := s.connect(&life{relay: &relay{addrs: addrs}, alive: context.Background()}, overTCP, rand.New(rand.NewPCG(1, 1)))
			if c == nil {
				t.Fatal("cannot connect")
			}
			c.restricted = tc.restricted
			c.ask(c.newQuery(question{label: "n0", kind: tc.kind, zone: defaultZone, qtype: dns.TypeA}))
			c.close()
			s.ledger.settle(time.Now())
			if s.ledger.count(tc.want) != 1 {
				t.Errorf("counted %v, want one %q", s.ledger.counts, tc.want)
			}
		})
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

func TestTheMixAddsUpToAHundred(t *testing.T) {
	sum := 0
	for _, m := range mix {
		sum += m.share
	}
	if sum != 100 {
		t.Errorf("the shares add up to %d", sum)
	}
}
