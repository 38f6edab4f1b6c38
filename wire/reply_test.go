package wire_test

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// addresses returns an authentic answer of count A records, 16 bytes each.
func addresses(count int, errs ...wire.ExtendedError) wire.Answer {
	var b wire.Builder
	b.Reset(wire.NoError, true)
	for i := range count {
		b.Add(wire.AnswerSection, 0, wire.TypeA, uint32(60+i), []byte{192, 0, 2, byte(i)})
	}
	for _, e := range errs {
		b.AddError(e)
	}
	return b.Answer(nil)
}

func TestReplyMirrorsItsQuery(t *testing.T) {
	for bits := range 16 {
		rd, cd, ad, do := bits&1 != 0, bits&2 != 0, bits&4 != 0, bits&8 != 0
		msg := query(t, func(m *dns.Msg) {
			m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData = rd, cd, ad
			m.IsEdns0().SetDo(do)
		})
		reply := parse(t, msg).AppendReply([]byte("prefix"), wire.Reply{Answer: addresses(2), Age: 15, Limit: 512})[len("prefix"):]

		got := unpack(t, reply)
		want := dns.MsgHdr{
			Id: unpack(t, msg).Id, Response: true, RecursionAvailable: true,
			RecursionDesired: rd, CheckingDisabled: cd, AuthenticatedData: ad || do,
		}
		if got.MsgHdr != want || got.IsEdns0().Do() != do {
			t.Errorf("header %+v, want %+v with DO %v", got.MsgHdr, want, do)
		}
		if question := msg[wire.HeaderSize : len(msg)-11]; !bytes.HasPrefix(reply[wire.HeaderSize:], question) {
			t.Errorf("question %v is not the client's", got.Question)
		}
		if a, b := got.Answer[0].Header().Ttl, got.Answer[1].Header().Ttl; a != 45 || b != 46 {
			t.Errorf("TTLs %d and %d, want 45 and 46", a, b)
		}
	}
}

func TestReplyFitsTheClient(t *testing.T) {
	offering := func(size uint16) func(*dns.Msg) { return func(m *dns.Msg) { m.IsEdns0().SetUDPSize(size) } }
	for _, tc := range []struct {
		name   string
		change func(*dns.Msg)
		fits   int // records
	}{
		{"no EDNS", noEDNS, 29},
		{"under 512", offering(100), 29},
		{"in between", offering(1000), 59},
		{"over 1232", offering(4096), 74},
	} {
		t.Run(tc.name, func(t *testing.T) {
			q := parse(t, query(t, tc.change))
			why := wire.ExtendedError{Code: wire.ErrorBlocked, Text: "not worth a truncation"}
			whole := q.AppendReply(nil, wire.Reply{Answer: addresses(tc.fits, why), Limit: q.UDPLimit()})
			if got := unpack(t, whole); got.Truncated || len(got.Answer) != tc.fits || len(whole) > q.UDPLimit() {
				t.Errorf("%d records in %d bytes, TC %v", len(got.Answer), len(whole), got.Truncated)
			}
			cut := unpack(t, q.AppendReply(nil, wire.Reply{Answer: addresses(tc.fits + 1), Limit: q.UDPLimit()}))
			if !cut.Truncated || len(cut.Answer) != tc.fits || len(cut.Extra) != len(unpack(t, whole).Extra) {
				t.Errorf("one record more gave\n%v", cut)
			}
		})
	}
}

func TestLongErrorTextIsCutBetweenCharacters(t *testing.T) {
	answer := addresses(0, wire.ExtendedError{Code: wire.ErrorNetwork, Text: strings.Repeat("域", 300)})
	reply := unpack(t, parse(t, query(t)).AppendReply(nil, wire.Reply{Answer: answer, Limit: 512}))
	text := reply.IsEdns0().Option[0].(*dns.EDNS0_EDE).ExtraText
	if len(text) != 219 || !utf8.ValidString(text) {
		t.Errorf("text of %d bytes: %q", len(text), text)
	}
}

func TestOnlyEncryptedRepliesToPaddedQueriesArePadded(t *testing.T) {
	const bare = 12 + 21 + 11
	for _, tc := range []struct {
		msg                  []byte
		encrypted            bool
		records, limit, want int
	}{
		{query(t, paddedTo(128)), true, 1, wire.MaxSize, 468},
		{query(t, paddedTo(128)), true, 27, wire.MaxSize, 936},
		{query(t, paddedTo(128)), true, 1, 128, 128},
		{query(t, paddedTo(128)), true, 1, bare + 19, bare + 16},
		{query(t, paddedTo(128)), false, 1, wire.MaxSize, bare + 16},
		{query(t), true, 1, wire.MaxSize, bare + 16},
	} {
		reply := parse(t, tc.msg).AppendReply(nil, wire.Reply{Answer: addresses(tc.records), Limit: tc.limit, Encrypted: tc.encrypted})
		if len(reply) != tc.want || len(unpack(t, reply).Answer) != tc.records {
			t.Errorf("got %d bytes, want %d", len(reply), tc.want)
		}
	}
}

func TestReplyToAnUnknownOpcodeHasNoFlags(t *testing.T) {
	const unassigned = 15
	msg := query(t, func(m *dns.Msg) {
		m.Opcode, m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData = unassigned, true, true, true
	})
	var b wire.Builder
	b.Reset(wire.NotImp, false)
	got := unpack(t, parse(t, msg).AppendReply(nil, wire.Reply{Answer: b.Answer(nil), Limit: 512}))
	want := dns.MsgHdr{Id: unpack(t, msg).Id, Response: true, Opcode: unassigned, Rcode: dns.RcodeNotImplemented}
	if got.MsgHdr != want {
		t.Errorf("header %+v, want %+v", got.MsgHdr, want)
	}
}
