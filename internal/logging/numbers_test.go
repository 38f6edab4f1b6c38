package logging

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A step is a packet: c is a client's query and C its reply, u and U likewise for an upstream.
type step struct {
	kind byte
	id   uint16
	name wire.Name
}

var nameA, nameB = wire.Name("\x01a\x07example\x00"), wire.Name("\x01b\x04test\x00")

func traceNumbers(t *testing.T, domain wire.Name, steps []step) (numbers []uint64) {
	t.Helper()
	out := capture(t, Options{Level: LevelTrace, JSON: true, Domain: domain}, func(l *Logger) {
		for _, s := range steps {
			q := wire.Question{Name: s.name, Type: wire.TypeA}
			msg := q.AppendQuery(nil)
			if s.kind == 'C' || s.kind == 'U' {
				msg = q.AppendReply(nil, wire.Answer{})
			}
			if binary.BigEndian.PutUint16(msg, s.id); s.kind == 'c' || s.kind == 'C' {
				l.ClientPacketHook()(netip.MustParseAddrPort("127.0.0.1:5000"), s.kind == 'C', msg)
			} else {
				l.UpstreamPacketHook()("192.0.2.1:53", s.kind == 'u', msg)
			}
		}
	})
	for line := range strings.Lines(out) {
		var entry struct{ Query uint64 }
		if err := json.Unmarshal([]byte(line), &entry); err != nil {
			t.Fatal(err)
		}
		numbers = append(numbers, entry.Query)
	}
	return numbers
}

func TestPacketsOfOneQueryShareANumber(t *testing.T) {
	upper := wire.Name("\x01A\x07EXAMPLE\x00")
	for name, tc := range map[string]struct {
		domain wire.Name
		steps  []step
		want   []uint64
	}{
		"two that overlap": {
			steps: []step{{'c', 1, upper}, {'c', 2, nameB}, {'u', 0, nameB}, {'u', 0, nameA}, {'U', 0, nameA}, {'U', 0, nameB}, {'C', 2, nameB}, {'C', 1, upper}},
			want:  []uint64{1, 2, 2, 1, 1, 2, 2, 1},
		},
		"a shared flight": {
			steps: []step{{'c', 1, nameA}, {'c', 2, nameA}, {'u', 9, nameA}, {'U', 9, nameA}, {'C', 2, nameA}, {'C', 1, nameA}},
			want:  []uint64{1, 2, 1, 1, 2, 1},
		},
		"a stale answer, then a copy and its reply": {
			steps: []step{{'c', 1, nameA}, {'u', 9, nameA}, {'C', 1, nameA}, {'u', 9, nameA}, {'U', 9, nameA}},
			want:  []uint64{1, 1, 1, 1, 1},
		},
		"a hit, a refresh and a stray reply": {
			steps: []step{{'c', 1, nameA}, {'C', 1, nameA}, {'u', 9, nameA}, {'U', 8, nameA}, {'U', 9, nameA}},
			want:  []uint64{1, 1, 2, 0, 2},
		},
		"one domain": {
			domain: nameA.Parent(),
			steps:  []step{{'c', 2, nameB}, {'c', 1, upper}, {'u', 0, nameB}, {'u', 0, nameA}, {'U', 0, nameA}, {'C', 2, nameB}, {'C', 1, upper}},
			want:   []uint64{1, 1, 1, 1},
		},
	} {
		if got := traceNumbers(t, tc.domain, tc.steps); !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestUnansweredQueriesAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n queryNumbers
		for id := range uint16(maxUnanswered + 1) {
			n.ofQuery(packet{id: id})
		}
		if first, second := n.ofReply(packet{id: 0}), n.ofReply(packet{id: 1}); first != 0 || second != 2 {
			t.Errorf("the oldest have the numbers %d and %d", first, second)
		}
		time.Sleep(maxUnansweredTime + 1)
		if n.ofQuery(packet{}); len(n.unanswered) != 1 {
			t.Errorf("%d are left", len(n.unanswered))
		}
	})
}
