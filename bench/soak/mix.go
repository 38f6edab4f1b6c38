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
	{hit, 17, 4},
	{miss, 20, 0},
	{merged, 6, 0},
	{brief, 10, 1},
	{large, 3, 2},
	{alias, 3, 4},
	{absent, 3, 1000},
	{local, 6, localNames},
	{blocked, 10, blockedNames},
	{cloaked, 2, 2},
	{restricted, 6, 2},
	{passing, 2, 1},
	{fetched, 1, 1},
	{edited, 3, editedNames},
	{common, 3, 0},
	{bogus, 2, 100},
	{nearby, 3, 8},
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

func numbered[N int | uint64](n N) string { return fmt.Sprint("n", n) }

func (s *soak) newQuestion(rng *rand.Rand) question {
	i := 0
	for roll := rng.IntN(100); roll >= mix[i].share; i++ {
		roll -= mix[i].share
	}
	q := question{kind: mix[i].kind, zone: pick(rng, s.zones), qtype: pick(rng, types), do: rng.IntN(4) == 0, cd: rng.IntN(16) == 0}
	if q.kind == nearby && !s.isolated {
		q.kind = hit
	}
	switch q.kind {
	case miss:
		q.label = numbered(s.names.Add(1))
	case merged:
		window := int(time.Since(s.started) / mergeWindow)
		q = question{label: numbered(window), kind: merged, zone: s.zones[window%len(s.zones)], qtype: dns.TypeA}
	case common:
		q = question{label: numbered(int(time.Since(s.started) / time.Second)), kind: common, zone: signedZone, qtype: dns.TypeA, do: true}
	case passing:
		q.label = numbered(s.listVersion())
	case fetched:
		q.label = numbered(int(s.web.version.Load()))
	case edited, bogus:
		q.label, q.zone = numbered(rng.IntN(mix[i].names)), signedZone
	case nearby:
		q.label, q.zone, q.qtype = numbered(rng.IntN(mix[i].names)), lanZone, dns.TypeA
	case brief:
		q.label, q.qtype = numbered(0), dns.TypeA // few enough to be hit just before they expire
	default:
		q.label = numbered(rng.IntN(mix[i].names))
	}
	return q
}

// message puts q in random letter case, and with or without EDNS and AD.
func (q question) message(rng *rand.Rand, id uint16) *dns.Msg {
	name := []byte(q.name())
	for i, c := range name {
		if 'a' <= c && c <= 'z' && rng.IntN(2) == 0 {
			name[i] -= 'a' - 'A'
		}
	}
	m := &dns.Msg{
		MsgHdr:   dns.MsgHdr{Id: id, RecursionDesired: true, CheckingDisabled: q.cd, AuthenticatedData: rng.IntN(2) == 0},
		Question: []dns.Question{{Name: string(name), Qtype: q.qtype, Qclass: dns.ClassINET}},
	}
	if q.do || rng.IntN(3) > 0 {
		m.SetEdns0(pick(rng, []uint16{512, 1232, 4096}), q.do)
	}
	return m
}
