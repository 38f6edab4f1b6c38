//go:build unix

package transport

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

const fuzzSecret = "hunter2"

// checkShown fails if text, which users will see, has the secret or could drive a terminal.
func checkShown(t *testing.T, text string) {
	t.Helper()
	if strings.Contains(text, fuzzSecret) || strings.ContainsFunc(text, unicode.IsControl) {
		t.Fatalf("shows %q", text)
	}
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{
		"9.9.9.9#53", "[2620:fe::fe]:53", "fe80::1%eth0", "tls://Dns.Example.:8853/", "quic://[fe80::1%25en0]", "dns.example",
		"https://u:p%2F@dns.example:8443/a/b?c=d{&dns}", "h3://[::ffff:1.2.3.4]", "socks5h://u:p@[::1]", "http://proxy:3128/",
	} {
		f.Add(seed)
	}
	path := filepath.Join(f.TempDir(), "resolv.conf")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), fuzzSecret) {
			t.Skip()
		}
		for _, text := range []string{text, "https://u:" + fuzzSecret + "@" + text, "socks5://u:" + fuzzSecret + "@" + text, "https://h/" + text + fuzzSecret} {
			checkAddress(t, text, ParseAddress)
			checkAddress(t, text, ParseDoH)
			checkProxyURL(t, text)
		}
		if a, err := ParseAddress(text); err == nil {
			checkNameServerLine(t, path, text, a)
		}
	})
}

func checkAddress(t *testing.T, text string, parse func(string) (Address, error)) {
	a, err := parse(text)
	if err != nil {
		checkShown(t, err.Error())
		return
	}
	checkShown(t, a.String())
	whole := a.String()
	if a.path != "" {
		u, err := url.Parse(a.url())
		if err != nil || u.Hostname() != a.Host() {
			t.Fatalf("%q: net/url reads %q as %v, %v", text, a.url(), u, err)
		}
		whole = a.scheme + strings.TrimPrefix(a.url(), schemeHTTPS)
	}
	if again, err := ParseAddress(whole); len(whole) <= maxAddressSize && (err != nil || again != a) {
		t.Fatalf("%q is %#v, but %q is %#v, %v", text, a, whole, again, err)
	}
}

func checkProxyURL(t *testing.T, text string) {
	p, err := ParseProxy(text)
	if err != nil {
		checkShown(t, err.Error())
		return
	}
	checkShown(t, p.String())
	if again, err := ParseProxy(p.String()); len(p.String()) <= maxAddressSize && (err != nil || again.server != p.server || again.login != nil) {
		t.Fatalf("%q is %v, which is %v, %v", text, p, again, err)
	}
}

// checkNameServerLine hides the address among other lines of a resolv.conf.
func checkNameServerLine(t *testing.T, path, noise string, a Address) {
	server, isIP := a.AddrPort()
	if !isIP {
		return
	}
	if err := os.WriteFile(path, []byte(noise+"\nnameserver\t"+a.Host()+" # "+strings.TrimSpace(noise)), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := readNameServers([]string{path}); len(got) != 1 || got[0] != server.Addr() {
		t.Fatalf("%q gives %v", noise, got)
	}
}

// FuzzPeerBytes takes its input for all that a proxy or a server may send, and for a query to pad.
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
	f.Add([]byte("HTTP/1.1 200 OK\r\nVia: x\r\n\r\nrest"), "", int16(0))
	f.Add([]byte("HTTP/1.0 407 No\n\n"), "", int16(0))
	f.Add([]byte("\x05\x02\x01\x00\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00rest"), "", int16(0))
	f.Add([]byte("\x05\x00\x05\x00\x00\x03\x01a\x00\x35"), "", int16(0))
	f.Fuzz(func(t *testing.T, data []byte, age string, length int16) {
		checkHandshakes(t, data)
		checkFrames(t, data)
		checkPadding(t, data)
		checkDoHResponse(t, query, data, age, int64(length))
	})
}

// A playedConn plays back bytes, and discards what is written.
type playedConn struct {
	net.Conn
	unread *bytes.Reader
}

func (c playedConn) Read(p []byte) (int, error)  { return c.unread.Read(p) }
func (c playedConn) Write(p []byte) (int, error) { return len(p), nil }
func (c playedConn) Close() error                { return nil }

func checkHandshakes(t *testing.T, data []byte) {
	login := url.UserPassword("u", fuzzSecret)
	if err := socksHandshake(playedConn{unread: bytes.NewReader(data)}, "a.example:853", login); err != nil {
		checkShown(t, err.Error())
	} else if data[0] != 5 {
		t.Fatal("took another version for SOCKS5")
	}

	unread := bytes.NewReader(data)
	err := connectHandshake(playedConn{unread: unread}, "a.example:853", login)
	header := strings.ReplaceAll(string(data[:len(data)-unread.Len()]), "\r\n", "\n")
	switch {
	case len(header) > maxConnectResponse+1:
		t.Fatalf("read %d bytes", len(header))
	case err != nil:
		checkShown(t, err.Error())
	case strings.Index(header, "\n\n") != len(header)-2 || strings.Fields(header)[1][0] != '2':
		t.Fatalf("took %q for just the header of a success", header)
	}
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

func checkPadding(t *testing.T, query []byte) {
	msg := padded(query)
	if bytes.Equal(msg, query) {
		return
	}
	if len(msg)%paddingBlock != 0 || len(msg) > min(wire.MaxSize, len(query)+optionHeader+paddingBlock) || !bytes.Equal(padded(msg), msg) {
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

type playedResponse struct{ response *http.Response }

func (p playedResponse) RoundTrip(*http.Request) (*http.Response, error) { return p.response, nil }

func checkDoHResponse(t *testing.T, query, body []byte, age string, length int64) {
	addr, _ := ParseDoH("https://dns.example/" + fuzzSecret)
	endpoint, err := newDoHEndpoint(addr.url(), newPacketTap(addr, Options{}))
	if err != nil {
		t.Fatal(err)
	}
	if err := checkResponse(&http.Response{StatusCode: int(length), Header: http.Header{"Content-Type": {age}}}); err != nil {
		checkShown(t, err.Error())
	} else if length/100 != 2 || len(age) < len(dnsMediaType) {
		t.Fatalf("accepted status %d with type %q", length, age)
	}
	reply, err := endpoint.exchange(t.Context(), playedResponse{&http.Response{
		StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {dnsMediaType}, "Age": {age}},
		ContentLength: length, Body: io.NopCloser(iotest.HalfReader(bytes.NewReader(body))),
	}}, query)
	if err != nil {
		checkShown(t, err.Error())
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
