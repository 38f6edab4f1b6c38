package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	// lanZone is every network's search domain, in which each has answers of its own.
	lanZone = "lan"
	// subnets is how many there are, so that the machine comes back to addresses that it has had.
	subnets = 3

	resolvConf = "resolv.conf"
	link       = "soak0"
	addLink    = "link add " + link + " up type veth peer name soak1\nlink set soak1 up"
)

// A move is a way to leave a network.
type move struct {
	name  event
	leave func(s *soak, ctx context.Context) error
}

var moves = []move{
	{"to another subnet", func(_ *soak, ctx context.Context) error { return ip(ctx, "address flush dev "+link) }},
	{"to another link", func(s *soak, ctx context.Context) error {
		if err := errors.Join(ip(ctx, "link delete "+link), s.replace(resolvConf, "")); err != nil {
			return err
		}
		load.Sleep(ctx, s.beat) // on no network at all
		return ip(ctx, addLink)
	}},
}

// hostOn returns an address on the nth network.
func hostOn(n int, host byte) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 53, byte(n % subnets), host})
}

// joinFirstNetwork puts the name servers' addresses on loopback. So the server of the last
// network stays within reach, and a relay that still asks it gets an answer that shows it.
func (s *soak) joinFirstNetwork(ctx context.Context) error {
	commands := []string{addLink}
	for n := range subnets {
		commands = append(commands, fmt.Sprintf("address add %s/32 dev lo", hostOn(n, 1)))
	}
	if err := ip(ctx, commands...); err != nil {
		return err
	}
	return s.join(ctx, 0)
}

// join does what a DHCP client would on the nth network, and starts its name server.
func (s *soak) join(ctx context.Context, n int) error {
	server, err := dnstest.Listen(dnstest.Options{
		Protocol: dnstest.UDP, Addr: netip.AddrPortFrom(hostOn(n, 1), 53), NoHistory: true,
		Handler: func(in *dnstest.Query) { s.answerNearby(n, in) },
	})
	if err != nil {
		return err
	}
	s.lanServers[n%subnets] = server
	if err := ip(ctx, fmt.Sprintf("address add %s/24 dev %s", hostOn(n, 2), link), fmt.Sprint("route replace default via ", hostOn(n, 254))); err != nil {
		return err
	}
	defer s.network.Store(int64(n))
	return s.replace(resolvConf, fmt.Sprintf("# Interface %s\nnameserver %s\nsearch %s\n", link, hostOn(n, 1), apex(lanZone)))
}

func (s *soak) answerNearby(network int, in *dnstest.Query) {
	q, ours := questionOf(in.Msg)
	if !ours {
		dnstest.Rcode(dns.RcodeNameError)(in) // so there is no NAT64, and no portal to look for
		return
	}
	if q.zone != lanZone {
		s.ledger.violate(wrongAnswer, "%s was sent to the network's server", q.name())
	}
	q.network = network
	in.Reply(q.reply(in.Msg))
}

func (s *soak) keepMoving(ctx context.Context, steady *life) error {
	rng, probes := s.random("moves"), s.random("probes of moves")
	for n := 1; load.Sleep(ctx, upTo(rng, 10*s.beat)); n++ {
		m := moves[n%len(moves)]
		s.trace("network %d: %s", n, m.name)
		endExcuse := s.ledger.excuse(byMove, time.Now(), func(f failure) bool { return f.zone == lanZone })
		if err := m.leave(s, ctx); err != nil {
			return err
		}
		if err := s.join(ctx, n); err != nil {
			return err
		}
		if eventually(ctx, waitTimeout, func() bool {
			s.probe(steady, probes, question{label: numbered(0), kind: nearby, zone: lanZone, qtype: dns.TypeA})
			return steady.lastNetwork() == n
		}) {
			s.ledger.note(m.name)
		} else if ctx.Err() == nil {
			s.ledger.violate(unnoticed, "move %d, %s", n, m.name)
		}
		s.lanServers[(n-1)%subnets].Stop()
		endExcuse(time.Now().Add(faultGrace))
	}
	return nil
}

// networkOf returns the number of the network that an answer for a nearby name is from.
func networkOf(reply *dns.Msg) int {
	if len(reply.Answer) > 0 {
		if a, ok := reply.Answer[0].(*dns.A); ok && len(a.A) >= 2 {
			return int(binary.BigEndian.Uint16(a.A[len(a.A)-2:]))
		}
	}
	return 0
}

func (l *life) lastNetwork() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.network
}

// arrive records that l knows of the nth network. It may never again answer as an earlier one did.
func (l *life) arrive(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.network = max(l.network, n)
}
