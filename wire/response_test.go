package wire_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

func response(t testing.TB) []byte {
	return query(t, func(m *dns.Msg) {
		m.Response, m.Compress = true, true
		for _, text := range []string{"wWw.Example.COM. 60 CNAME cdn.Example.COM.", "cdn.Example.COM. 30 A 192.0.2.1"} {
			rr, err := dns.NewRR(text)
			if err != nil {
				t.Fatal(err)
			}
			m.Answer = append(m.Answer, rr)
		}
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Nsid: "aa"}, &dns.EDNS0_EDE{InfoCode: 3, ExtraText: "old\x00"}}
	})
}

func TestResponseFindsRecordsNamesAndErrors(t *testing.T) {
	msg := response(t)
	var r wire.Response
	if err := r.Parse(msg); err != nil || len(r.Records()) != 2 {
		t.Fatalf("%d records, %v", len(r.Records()), err)
	}
	cname, a := r.Records()[0], r.Records()[1]
	target, _ := r.AppendTarget(nil, cname)
	owner, _ := r.AppendOwner(nil, a)
	if target.String() != "cdn.example.com" || !bytes.Equal(owner, target) {
		t.Errorf("target %v, owner %v", target, owner)
	}
	if got := r.ExtendedErrors(); !slices.Equal(got, []wire.ExtendedError{{Code: 3, Text: "old"}}) {
		t.Errorf("errors %v", got)
	}
	r.SetTTL(a, 7)
	if got := unpack(t, msg).Answer[1].Header().Ttl; got != 7 {
		t.Errorf("TTL %d after SetTTL(7)", got)
	}
}

func TestResponseAnswersItsQuestionInAnyCase(t *testing.T) {
	var r wire.Response
	if err := r.Parse(response(t)); err != nil {
		t.Fatal(err)
	}
	for question, want := range map[dns.Question]bool{
		{Name: "www.example.com.", Qtype: dns.TypeA, Qclass: dns.ClassINET}:    true,
		{Name: "www.example.org.", Qtype: dns.TypeA, Qclass: dns.ClassINET}:    false,
		{Name: "www.example.com.", Qtype: dns.TypeAAAA, Qclass: dns.ClassINET}: false,
		{Name: "www.example.com.", Qtype: dns.TypeA, Qclass: dns.ClassCHAOS}:   false,
		{Name: ".", Qtype: dns.TypeA, Qclass: dns.ClassINET}:                   false,
	} {
		if got := r.Answers(pack(t, &dns.Msg{Question: []dns.Question{question}})); got != want {
			t.Errorf("Answers(%v) = %v", question, got)
		}
	}
}

func TestCutResponseIsMalformedUnlessTruncated(t *testing.T) {
	msg := response(t)
	var r wire.Response
	for size := range msg {
		if r.Parse(msg[:size]) == nil {
			t.Errorf("%d of %d bytes were accepted", size, len(msg))
		}
	}
	msg[2] |= 2
	if err := r.Parse(msg[:len(msg)/2]); err != nil || !r.Truncated() {
		t.Errorf("with TC: %v", err)
	}
}

func TestPointersMustLeadBackIntoTheBody(t *testing.T) {
	msg := response(t)
	var r wire.Response
	if err := r.Parse(msg); err != nil {
		t.Fatal(err)
	}
	first := r.Records()[0]
	for _, target := range []int{0, first.Start, first.End} {
		msg[first.Start+1] = byte(target)
		if name, ok := r.AppendOwner(nil, first); ok {
			t.Errorf("a pointer from %d to %d gave %v", first.Start, target, name)
		}
	}
}

func FuzzResponse(f *testing.F) {
	f.Add(response(f))
	f.Fuzz(func(t *testing.T, msg []byte) {
		var r wire.Response
		if r.Parse(msg) != nil {
			return
		}
		r.ExtendedErrors()
		for _, rec := range r.Records() {
			r.AppendTarget(nil, rec)
			owner, ok := r.AppendOwner(nil, rec)
			rr, end, err := dns.UnpackRR(msg, rec.Start)
			if !ok || err != nil {
				continue
			}
			h := rr.Header()
			if !sameName(owner, h.Name) || uint16(rec.Type) != h.Rrtype || rec.Class != h.Class || rec.TTL != h.Ttl || rec.End != end {
				t.Fatalf("read %v %+v, the codec %v up to %d", owner, rec, h, end)
			}
		}
	})
}
