package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	burst = 8 // queries that a client sends at once
	// maxWaiting is the most queries of one client without a reply. It is within the relay's limit on streams.
	maxWaiting = 128
)

// Each client has an address of its own, in one of these.
var (
	ordinaryClients   = netip.MustParsePrefix("127.1.0.0/16")
	restrictedClients = netip.MustParsePrefix("127.2.0.0/16")
)

// load keeps a client at each listener until ctx or the relay ends, and waits for their replies.
func (s *soak) load(ctx context.Context, l *life) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.alive, cancel)()
	var clients sync.WaitGroup
	for _, at := range listeners {
		rng := s.random(fmt.Sprint(l.name, l.number, at.name))
		clients.Go(func() {
			for ctx.Err() == nil {
				own := rand.New(rand.NewPCG(rng.Uint64(), rng.Uint64()))
				if c := s.connect(l, at, own); c != nil {
					c.keepAsking(ctx)
					clients.Go(c.leave)
				} else {
					load.Sleep(ctx, pollInterval)
				}
			}
		})
	}
	clients.Wait()
}

// A client is one connection to a relay. It never asks twice, so that no loss is hidden.
type client struct {
	*soak
	life       *life
	at         listener
	source     netip.Addr
	restricted bool
	conn       conn
	rng        *rand.Rand
	lastID     uint16

	wanted  context.Context // ends when the client hangs up
	hangUp  context.CancelFunc
	waiting sync.WaitGroup
}

// connect returns nil, and notes a failure, if there is no connection.
func (s *soak) connect(l *life, at listener, rng *rand.Rand) *client {
	c := &client{soak: s, life: l, at: at, rng: rng, restricted: rng.IntN(2) == 0, lastID: uint16(rng.Uint32())}
	source := ordinaryClients.Addr().As4()
	if c.restricted {
		source = restrictedClients.Addr().As4()
	}
	n := s.sessions.Add(1)
	source[2], source[3] = byte(n>>8), byte(n)
	c.source = netip.AddrFrom4(source)

	began := time.Now()
	ctx, cancel := context.WithTimeout(l.alive, waitTimeout)
	defer cancel()
	var err error
	c.conn, err = at.dial(ctx, c.source, l.addrs[at.scheme], func(reply []byte) {
		s.ledger.violate(misdelivered, "%s: a reply that no query waits for: %x", c, reply)
	})
	if err != nil {
		s.ledger.fail(failure{began: began, ended: time.Now(), relay: l.name, text: fmt.Sprintf("%s: cannot connect: %v", c, err)})
		return nil
	}
	s.ledger.note(connected)
	c.wanted, c.hangUp = context.WithCancel(context.Background())
	return c
}

func (c *client) String() string {
	return fmt.Sprintf("%s to the %s relay over %s", c.source, c.life.name, c.at.name)
}

// keepAsking sends for a while, without waiting for replies. It never catches
// up after a delay, so a busy machine gets less load.
func (c *client) keepAsking(ctx context.Context) {
	const relays = 2
	pause := time.Duration(relays*len(listeners)*burst) * time.Second / time.Duration(c.rate)
	stay := upTo(c.rng, c.beat)
	if c.rng.IntN(20) == 0 {
		stay *= 10
	}
	room := make(chan struct{}, maxWaiting)
	for end := time.Now().Add(stay); load.Sleep(ctx, upTo(c.rng, 2*pause)); {
		for range burst {
			q := c.newQuery(c.newQuestion(c.rng))
			room <- struct{}{}
			c.waiting.Go(func() {
				c.ask(q)
				<-room
			})
		}
		if time.Now().After(end) {
			return
		}
	}
}

// leave closes the connection, now and then without waiting for the replies.
func (c *client) leave() {
	if !c.at.datagrams && c.rng.IntN(8) == 0 {
		time.Sleep(upTo(c.rng, 5*time.Millisecond))
		c.ledger.note(hungUp)
	} else {
		c.waiting.Wait()
	}
	c.close()
}

func (c *client) close() {
	c.hangUp()
	c.conn.close()
	c.waiting.Wait()
}

func (c *client) newQuery(q question) query {
	if c.lastID++; c.at.zeroID {
		c.lastID = 0
	}
	return query{question: q, msg: q.message(c.rng, c.lastID), overUDP: c.at.datagrams, restricted: c.restricted}
}

// probe asks one question on a connection of its own, and returns the reply if it is right.
func (s *soak) probe(l *life, rng *rand.Rand, q question) *dns.Msg {
	c := s.connect(l, overTCP, rng)
	if c == nil {
		return nil
	}
	defer c.close()
	return c.ask(c.newQuery(q))
}

// ask enters what becomes of q in the ledger, and returns the reply if it is right.
func (c *client) ask(q query) *dns.Msg {
	ctx, cancel := context.WithTimeout(c.life.alive, waitTimeout)
	defer cancel()
	began := time.Now()
	describe := func(err error) string {
		return fmt.Sprintf("%s: ID %d, %s %s: %v", c, q.msg.Id, q.msg.Question[0].Name, dns.Type(q.qtype), err)
	}
	q.minNetwork = c.life.lastNetwork()
	rule := c.life.watchRule(q.question)
	raw, err := c.conn.exchange(ctx, dnstest.Pack(q.msg))
	if err != nil {
		if c.wanted.Err() == nil {
			c.ledger.fail(failure{began: began, ended: time.Now(), relay: c.life.name, text: describe(err)})
		}
		return nil
	}
	q.rule = rule()
	reply, err := q.check(raw)
	switch {
	case errors.Is(err, errServfail):
		c.ledger.fail(failure{began: began, ended: time.Now(), relay: c.life.name, zone: q.route(), text: describe(err)})
	case errors.Is(err, errMisdelivered):
		c.ledger.violate(misdelivered, "%s", describe(err))
	case err != nil:
		c.ledger.violate(wrongAnswer, "%s", describe(err))
	default:
		c.ledger.note(rightAnswer, c.at.event(), q.kind.event())
		if reply.Truncated {
			c.ledger.note(truncated)
		}
		if reply.AuthenticatedData {
			c.ledger.note(secure)
		}
		if q.kind == nearby {
			c.life.arrive(networkOf(reply))
		}
		if q.kind == miss {
			c.life.learned.Store(true)
		}
	}
	return reply
}
