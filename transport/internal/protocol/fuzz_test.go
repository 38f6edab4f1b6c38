package protocol

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

const fuzzSecret = "hunter2"

// checkShown fails if err, which users will see, has the secret or could drive a terminal.
func checkShown(t *testing.T, err error) {
	t.Helper()
	if strings.Contains(err.Error(), fuzzSecret) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
		t.Fatalf("shows %q", err)
	}
}

// FuzzPeerBytes takes its input for all that a server may send.
func FuzzPeerBytes(f *testing.F) {
	question := new(dns.Msg).SetQuestion("a.example.", dns.TypeA).SetEdns0(1232, false)
	question.Id = 7
	answer := new(dns.Msg).SetReply(question)
	answer.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: "a.example.", Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60}, A: net.IP{192, 0, 2, 1}}}
	query, _ := question.Pack()
	reply, _ := answer.Pack()
	f.Add(query, "", int16(-1))
	f.Add(reply, "20, 30", int16(len(reply)))
	f.Add(reply, "99999999999", int16(-1))
	f.Add(append([]byte{0, byte(len(reply))}, reply...), "x", int16(3))
	f.Fuzz(func(t *testing.T, data []byte, age string, length int16) {
		checkFrames(t, data)
		checkDoHResponse(t, query, data, age, int64(length))
	})
}

func checkFrames(t *testing.T, data []byte) {
	for r := iotest.HalfReader(bytes.NewReader(data)); ; {
		msg, err := readFrame(r)
		if whole := len(data) >= 2 && len(data)-2 >= int(binary.BigEndian.Uint16(data)); whole != (err == nil) {
			t.Fatalf("%x: %v", data, err)
		} else if !whole {
			return
		}
		end := 2 + int(binary.BigEndian.Uint16(data))
		if !bytes.Equal(msg, data[2:end]) {
			t.Fatalf("read %x from %x", msg, data)
		}
		data = data[end:]
	}
}

type playedResponse struct{ response *http.Response }

func (p playedResponse) RoundTrip(*http.Request) (*http.Response, error) { return p.response, nil }

func checkDoHResponse(t *testing.T, query, body []byte, age string, length int64) {
	endpoint, err := newDoHEndpoint("https://dns.example/"+fuzzSecret, new(Config).tap)
	if err != nil {
		t.Fatal(err)
	}
	if pause := pauseLength(age, age); pause < 0 || pause > maxPause {
		t.Fatalf("Retry-After %q pauses for %v", age, pause)
	}
	if _, err := endpoint.exchangeOver(t.Context(), playedResponse{&http.Response{
		StatusCode: int(length), Header: http.Header{"Content-Type": {age}, "Retry-After": {age}},
		ContentLength: -1, Body: io.NopCloser(bytes.NewReader(body)),
	}}, query); err != nil {
		checkShown(t, err)
	} else if length/100 != 2 || len(age) < len(dnsMediaType) {
		t.Fatalf("accepted status %d with type %q", length, age)
	}
	reply, err := endpoint.exchangeOver(t.Context(), playedResponse{&http.Response{
		StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {dnsMediaType}, "Age": {age}},
		ContentLength: length, Body: io.NopCloser(iotest.HalfReader(bytes.NewReader(body))),
	}}, query)
	if err != nil {
		checkShown(t, err)
		return
	}
	var sent, got wire.Response
	if sent.Parse(body) != nil || got.Parse(reply) != nil || len(reply) != len(body) || !got.Answers(query) || !bytes.Equal(reply[:2], query[:2]) {
		t.Fatalf("returned %x", reply)
	}
	if !slices.EqualFunc(got.Records(), sent.Records(), func(a, b wire.Record) bool { return a.TTL <= b.TTL && a.End == b.End }) {
		t.Fatalf("Age %q made %v of %v", age, got.Records(), sent.Records())
	}
}
