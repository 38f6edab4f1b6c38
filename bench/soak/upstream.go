package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/http2"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	// defaultZone has no route, like signedZone, and goes to a group of two. Each other zone is named for its route's protocol.
	defaultZone = "default"
	// brokenAtOnce is how many upstreams have faults at one time, while the others must work.
	brokenAtOnce = 3
)

type upstream struct {
	*dnstest.Server
	zone    string
	healthy dnstest.Handler
}

func (u *upstream) event() event { return event(fmt.Sprintf("zone %s over %s", u.zone, u.Protocol())) }

func (s *soak) startUpstreams() error {
	for i, protocol := range slices.Concat(dnstest.Protocols, []dnstest.Protocol{dnstest.UDP, dnstest.DoH}) {
		server, err := dnstest.Listen(dnstest.Options{Protocol: protocol, Addr: s.nextAddr(), NoHistory: true})
		if err != nil {
			return err
		}
		u := &upstream{Server: server, zone: string(protocol)}
		if i >= len(dnstest.Protocols) {
			u.zone = defaultZone
		}
		u.healthy = func(in *dnstest.Query) { s.answer(u, in) }
		u.SetHandler(u.healthy)
		s.upstreams, s.zones = append(s.upstreams, u), append(s.zones, u.zone)
	}
	s.zones = append(s.zones, signedZone, signedZone)
	return nil
}

func (s *soak) answer(u *upstream, in *dnstest.Query) {
	if asked := in.Msg.Question; len(asked) == 1 && (asked[0].Qtype == dns.TypeDS || asked[0].Qtype == dns.TypeDNSKEY) {
		in.Reply(chainReply(in.Msg))
		return
	}
	q, ours := questionOf(in.Msg)
	if !ours {
		dnstest.Echo(in)
		return
	}
	if q.zone == lanZone && u.zone == defaultZone { // between two networks
		q.kind = absent
	} else if q.route() != u.zone || q.kind == local || q.kind == blocked {
		s.ledger.violate(wrongAnswer, "%s was sent to the upstream of %s", q.name(), u.event())
	}
	s.ledger.note(u.event())
	reply := q.reply(in.Msg)
	reply.AuthenticatedData = u.zone == defaultZone // which a validator must not take on trust
	send := dnstest.Handler(func(in *dnstest.Query) { in.Reply(reply) })
	if reply.Len() > maxDatagram {
		send = dnstest.Truncate(send)
	}
	if q.kind == merged {
		send = dnstest.Delay(mergeWindow, send)
	}
	send(in)
}

// A fault is a way for an upstream to go wrong for a while.
type fault struct {
	name  event
	begin func(*upstream)
	end   func(*upstream) error // nil if the healthy handler is all that it takes
}

var faults = []fault{
	{name: "drops", begin: onSome(func(dnstest.Handler) dnstest.Handler { return dnstest.Drop })},
	{name: "stalls", begin: onSome(func(h dnstest.Handler) dnstest.Handler {
		return func(q *dnstest.Query) { dnstest.Delay(time.Duration(q.Seq%11)*relayTimeout/8, h)(q) }
	})},
	{name: "resets", begin: onSome(func(dnstest.Handler) dnstest.Handler {
		ways := []dnstest.Handler{dnstest.Reset, dnstest.Close, dnstest.GoAway, dnstest.ResetStream(http2.ErrCodeInternal)}
		return func(q *dnstest.Query) { ways[q.Seq%len(ways)](q) }
	})},
	{name: "false replies", begin: onSome(func(h dnstest.Handler) dnstest.Handler {
		return dnstest.All(dnstest.WrongQuestion(dnstest.Echo), dnstest.Duplicate(h))
	})},
	{name: "silences", begin: func(u *upstream) { u.SetSilent(true) }, end: endSilence},
	{name: "restarts", begin: (*upstream).Stop, end: (*upstream).Restart},
}

// onSome has a third of the queries go to a handler that is made from the healthy one.
func onSome(spoil func(healthy dnstest.Handler) dnstest.Handler) func(*upstream) {
	return func(u *upstream) {
		spoiled := spoil(u.healthy)
		u.SetHandler(func(q *dnstest.Query) {
			if q.Seq%3 == 0 {
				spoiled(q)
			} else {
				u.healthy(q)
			}
		})
	}
}

func endSilence(u *upstream) error {
	u.SetSilent(false)
	if p := u.Protocol(); p == dnstest.DoQ || p == dnstest.DoH3 {
		return u.Crash() // or the silenced source ports would stay so, for later connections too
	}
	return nil
}

// shareUpstreams divides the upstreams among the goroutines that inject faults.
func (s *soak) shareUpstreams() (shares [brokenAtOnce][]*upstream) {
	for i, n := range s.random("shares").Perm(len(s.upstreams)) {
		shares[i%brokenAtOnce] = append(shares[i%brokenAtOnce], s.upstreams[n])
	}
	return shares
}

// breakUpstreams puts one upstream after another through every fault.
func (s *soak) breakUpstreams(ctx context.Context, rng *rand.Rand, upstreams []*upstream) error {
	for round := 0; ; round++ {
		u := upstreams[round%len(upstreams)]
		for _, i := range rng.Perm(len(faults)) {
			if !load.Sleep(ctx, upTo(rng, 2*s.beat)) {
				return nil
			}
			if err := s.strike(ctx, u, faults[i], upTo(rng, 2*s.beat)); err != nil {
				return fmt.Errorf("cannot bring back %s: %w", u.URL(), err)
			}
		}
	}
}

func (s *soak) strike(ctx context.Context, u *upstream, f fault, length time.Duration) error {
	s.trace("%s: %s for %v", u.event(), f.name, length.Round(time.Millisecond))
	defer s.ledger.excuseFault(u.zone)()
	f.begin(u)
	load.Sleep(ctx, length)
	u.SetHandler(u.healthy)
	s.ledger.note(f.name)
	if f.end == nil {
		return nil
	}
	return f.end(u)
}
