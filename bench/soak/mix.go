package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/miekg/dns"
)

// mergeWindow is how long all clients ask the same merged name, and how long an upstream takes over it.
const mergeWindow = 200 * time.Millisecond

// mix gives each kind's share in a hundred queries, and how many names it has in a zone. With none, each name is new.
var mix = []struct {
	kind         kind
	share, names int
}{
	{hit, 25, 4},
	{miss, 20, 0},
	{merged, 6, 0},
	{brief, 10, 1},
	{large, 3, 2},
	{alias, 3, 4},
	{absent, 3, 1000},
	{local, 8, localNames},
	{blocked, 12, blockedNames},
	{cloaked, 2, 2},
	{restricted, 6, 2},
	{passing, 2, 1},
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

func numbered[N int | uint64](n N) string { return fmt.Sprint("n", n) }

func (s *soak) newQuestion(rng *rand.Rand) question {
	i := 0
	for roll := rng.IntN(100); roll >= mix[i].share; i++ {
		roll -= mix[i].share
	}
	q := question{kind: mix[i].kind, zone: pick(rng, s.upstreams).zone, qtype: pick(rng, types), do: rng.IntN(4) == 0, cd: rng.IntN(16) == 0}
	switch q.kind {
	case miss:
		q.label = numbered(s.names.Add(1))
	case merged:
		window := int(time.Since(s.started) / mergeWindow)
		q = question{label: numbered(window), kind: merged, zone: s.upstreams[window%len(s.upstreams)].zone, qtype: dns.TypeA}
	case passing:
		q.label = numbered(s.listVersion())
	case brief:
		q.label, q.qtype = numbered(0), dns.TypeA // few enough to be hit just before they expire
	default:
		q.label = numbered(rng.IntN(mix[i].names))
	}
	return q
}

// message puts q in random letter case, and with or without EDNS.
func (q question) message(rng *rand.Rand, id uint16) *dns.Msg {
	name := []byte(q.name())
	for i, c := range name {
		if 'a' <= c && c <= 'z' && rng.IntN(2) == 0 {
			name[i] -= 'a' - 'A'
		}
	}
	m := &dns.Msg{
		MsgHdr:   dns.MsgHdr{Id: id, RecursionDesired: true, CheckingDisabled: q.cd},
		Question: []dns.Question{{Name: string(name), Qtype: q.qtype, Qclass: dns.ClassINET}},
	}
	if q.do || rng.IntN(3) > 0 {
		m.SetEdns0(pick(rng, []uint16{512, 1232, 4096}), q.do)
	}
	return m
}
