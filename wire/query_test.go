package wire_test

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

func pack(t testing.TB, m *dns.Msg) []byte {
	t.Helper()
	msg, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return msg
}

func unpack(t testing.TB, msg []byte) *dns.Msg {
	t.Helper()
	m := new(dns.Msg)
	if err := m.Unpack(msg); err != nil {
		t.Fatalf("unpack %x: %v", msg, err)
	}
	return m
}

// query returns a query for an address with EDNS, after the given changes.
func query(t testing.TB, changes ...func(*dns.Msg)) []byte {
	t.Helper()
	m := new(dns.Msg).SetQuestion("wWw.Example.COM.", dns.TypeA).SetEdns0(1232, false)
	for _, change := range changes {
		change(m)
	}
	return pack(t, m)
}

func parse(t testing.TB, msg []byte) *wire.Query {
	t.Helper()
	q := new(wire.Query)
	if !q.Parse(msg) {
		t.Fatalf("%x was dropped", msg)
	}
	return q
}

func noEDNS(m *dns.Msg) { m.Extra = nil }

func paddedTo(size int) func(*dns.Msg) {
	return func(m *dns.Msg) {
		opt := m.IsEdns0()
		opt.Option = append(opt.Option, &dns.EDNS0_PADDING{Padding: make([]byte, size-m.Len()-4)})
	}
}

type flawCase struct {
	name string
	msg  []byte
	want wire.Rcode
	opt  bool
}

func flawCases(t testing.TB) []flawCase {
	plain, edns := query(t, noEDNS), query(t)
	return []flawCase{
		{"plain", plain, wire.NoError, false},
		{"EDNS", edns, wire.NoError, true},
		{"trailing bytes", append(slices.Clone(plain), 0, 0), wire.NoError, false},
		{"largest", query(t, paddedTo(wire.MaxQuerySize)), wire.NoError, true},
		{"too large", query(t, paddedTo(wire.MaxQuerySize+1)), wire.FormErr, true},
		{"options", query(t, func(m *dns.Msg) {
			m.IsEdns0().Option = []dns.EDNS0{
				&dns.EDNS0_COOKIE{Cookie: "0102030405060708"},
				&dns.EDNS0_SUBNET{Family: 1, SourceNetmask: 24, Address: net.IPv4(192, 0, 2, 0)},
				&dns.EDNS0_LOCAL{Code: 65001, Data: []byte("x")},
			}
		}), wire.NoError, true},
		{"update", query(t, func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }), wire.NotImp, true},
		{"no question", query(t, func(m *dns.Msg) { m.Question = nil }), wire.FormErr, true},
		{"two questions", query(t, func(m *dns.Msg) {
			m.Compress, m.Question = true, append(m.Question, m.Question[0])
		}), wire.FormErr, true},
		{"bare header", plain[:wire.HeaderSize], wire.FormErr, false},
		{"cut question", plain[:len(plain)-1], wire.FormErr, false},
		{"cut before OPT", edns[:len(plain)], wire.FormErr, false},
		{"cut option", slices.Concat(edns[:len(edns)-1], []byte{3, 0, 10, 0}), wire.FormErr, true},
		{"pointer as name", slices.Concat(plain[:wire.HeaderSize], []byte{0xc0, 12, 0, 1, 0, 1}), wire.FormErr, false},
		{"name too long", slices.Concat(plain[:wire.HeaderSize], bytes.Repeat([]byte{1, 'a'}, 128), []byte{0, 0, 1, 0, 1}), wire.FormErr, false},
		{"two OPTs", query(t, func(m *dns.Msg) { m.SetEdns0(512, false) }), wire.FormErr, true},
		{"OPT with an owner", query(t, func(m *dns.Msg) { m.IsEdns0().Hdr.Name = "x." }), wire.FormErr, true},
		{"EDNS version 1", query(t, func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }), wire.BadVers, true},
		{"AXFR", query(t, func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }), wire.Refused, true},
		{"IXFR", pack(t, new(dns.Msg).SetIxfr("example.", 1, "ns.example.", "root.example.")), wire.Refused, false},
		{"CHAOS", query(t, func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), wire.Refused, true},
	}
}

func emptyAnswer(rcode wire.Rcode) wire.Answer {
	var b wire.Builder
	b.Reset(rcode, false)
	return b.Answer(nil)
}

func TestFlawsGetTheirCodeAndOPTAnswersOPT(t *testing.T) {
	var q wire.Query // reused, so that anything left over shows
	for _, tc := range flawCases(t) {
		t.Run(tc.name, func(t *testing.T) {
			if !q.Parse(tc.msg) || q.Flaw() != tc.want {
				t.Fatalf("flaw = %v, want %v", q.Flaw(), tc.want)
			}
			reply := unpack(t, q.AppendReply(nil, wire.Reply{Answer: emptyAnswer(tc.want), Limit: q.UDPLimit()}))
			if reply.Rcode != int(tc.want) || (reply.IsEdns0() != nil) != tc.opt {
				t.Errorf("want %v and OPT %v, got\n%v", tc.want, tc.opt, reply)
			}
		})
	}
}

func TestShortMessagesAndRepliesAreDropped(t *testing.T) {
	var q wire.Query
	for _, msg := range [][]byte{nil, query(t)[:11], query(t, func(m *dns.Msg) { m.Response = true })} {
		if q.Parse(msg) {
			t.Errorf("%x was not dropped", msg)
		}
	}
}

func TestUpstreamQueryHoldsOnlyTheQuestion(t *testing.T) {
	q := parse(t, query(t, paddedTo(300), func(m *dns.Msg) {
		m.RecursionDesired, m.CheckingDisabled = false, true
		m.IsEdns0().SetDo()
		m.IsEdns0().SetUDPSize(4096)
	}))
	want := new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA).SetEdns0(1232, true)
	want.Id, want.AuthenticatedData, want.CheckingDisabled = 0, true, true
	if got := q.Question().AppendQuery(nil); !bytes.Equal(got, pack(t, want)) {
		t.Errorf("got\n%v\nwant\n%v", unpack(t, got), want)
	}
}

// sameName compares a name with one in the codec's notation.
func sameName(name wire.Name, text string) bool {
	parsed, err := wire.ParseName(text)
	return err == nil && bytes.Equal(name, parsed)
}

func FuzzQuery(f *testing.F) {
	for _, tc := range flawCases(f) {
		f.Add(tc.msg)
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		var q wire.Query
		if !q.Parse(msg) {
			return
		}
		reply := q.AppendReply(nil, wire.Reply{Answer: emptyAnswer(q.Flaw()), Limit: q.UDPLimit()})
		if got := unpack(t, reply); got.Rcode != int(q.Flaw()) || len(reply) > len(msg) {
			t.Fatalf("flaw %v in %d bytes gave %d bytes:\n%v", q.Flaw(), len(msg), len(reply), got)
		}

		var m dns.Msg
		if m.Unpack(msg) != nil {
			return // the codec also judges the data of records and options
		}
		if q.Flaw() != wire.NoError {
			if isOrdinary(&m) && len(msg) <= wire.MaxQuerySize {
				if again, err := m.Pack(); err == nil && bytes.Equal(again, msg) {
					t.Fatalf("flaw %v in\n%v", q.Flaw(), &m)
				}
			}
			return
		}
		got, opt := q.Question(), m.IsEdns0()
		if !sameName(got.Name, m.Question[0].Name) || uint16(got.Type) != m.Question[0].Qtype ||
			got.CD != m.CheckingDisabled || got.DO != (opt != nil && opt.Do()) {
			t.Fatalf("read %+v from\n%v", got, &m)
		}
	})
}

func isOrdinary(m *dns.Msg) bool {
	if m.Opcode != dns.OpcodeQuery || len(m.Question) != 1 || len(m.Answer)+len(m.Ns) > 0 || len(m.Extra) > 1 {
		return false
	}
	if opt := m.IsEdns0(); opt != nil && (opt.Version() != 0 || opt.Hdr.Name != ".") {
		return false
	}
	q := m.Question[0]
	return q.Qclass == dns.ClassINET && !slices.Contains(strings.Fields("AXFR IXFR OPT"), dns.TypeToString[q.Qtype])
}
