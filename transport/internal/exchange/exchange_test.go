package exchange

import (
	"bytes"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestRTOFollowsTheRoundTrip(t *testing.T) {
	var fast, slow RTT
	for range 50 {
		fast.Observe(time.Millisecond)
		slow.Observe(300 * time.Millisecond)
	}
	fast.Observe(3 * time.Second)
	if got := fast.RTO(); got > 300*time.Millisecond {
		t.Errorf("one slow name raised the wait on a fast link to %v", got)
	}
	if got := slow.RTO(); got <= 300*time.Millisecond || got > 500*time.Millisecond {
		t.Errorf("the wait at a round trip of 300ms is %v", got)
	}
}

func TestPadding(t *testing.T) {
	with := func(option dns.EDNS0) []byte {
		m := dnstest.NewQuery("a.example.", dns.TypeA).SetEdns0(1232, true)
		m.IsEdns0().Option = []dns.EDNS0{option}
		return dnstest.Pack(m)
	}
	for size := range 2 * PaddingBlock {
		msg := Pad(with(&dns.EDNS0_LOCAL{Code: 65001, Data: make([]byte, size)}))
		if options := dnstest.Parse(t, msg).IsEdns0().Option; len(msg)%PaddingBlock != 0 || len(options) != 2 {
			t.Fatalf("%d bytes with options %v", len(msg), options)
		}
	}
	whole := dnstest.PackQuery("a.example.", dns.TypeA)
	unpaddable := [][]byte{with(&dns.EDNS0_PADDING{}), dnstest.Pack(dnstest.NewQuery("a.example.", dns.TypeA))}
	for n := range whole {
		unpaddable = append(unpaddable, whole[:n])
	}
	for _, query := range unpaddable {
		if got := Pad(query); !bytes.Equal(got, query) {
			t.Errorf("%x became %x", query, got)
		}
	}
}

func FuzzPad(f *testing.F) {
	f.Add(dnstest.PackQuery("a.example.", dns.TypeA))
	f.Add(dnstest.Pack(dnstest.EchoReply(dnstest.NewQuery("a.example.", dns.TypeA))))
	f.Fuzz(checkPadding)
}

func checkPadding(t *testing.T, query []byte) {
	msg := Pad(query)
	if bytes.Equal(msg, query) {
		return
	}
	if len(msg)%PaddingBlock != 0 || len(msg) > min(wire.MaxSize, len(query)+optionHeader+PaddingBlock) || !bytes.Equal(Pad(msg), msg) {
		t.Fatalf("padded to %x", msg)
	}
	var parsed wire.Response
	var before, after dns.Msg
	if parsed.Parse(query) != nil || !parsed.HasQuestion() || before.Unpack(query) != nil {
		return
	}
	if err := after.Unpack(msg); err != nil || after.IsEdns0() == nil || after.Question[0] != before.Question[0] ||
		len(after.IsEdns0().Option) != len(before.IsEdns0().Option)+1 {
		t.Fatalf("padded to %x: %v", msg, err)
	}
}
