//go:build linux

package server

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"unicode"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/wire"
)

// FuzzServerInput takes its input for a listen address, an address in /proc, a
// request of HTTP, the query in one, and a stream of TCP or QUIC.
func FuzzServerInput(f *testing.F) {
	m := new(dns.Msg).SetQuestion("a.example.", dns.TypeA).SetEdns0(1232, false)
	m.Id = 0
	for range 2 {
		query, _ := m.Pack()
		f.Add(append([]byte{0, byte(len(query))}, query...))
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE}}
	}
	for _, seed := range []string{
		":53", "localhost", "[fe80::1%eth0]:53", "h3://[::]:443/dns-query", "TLS://0.0.0.0", "0100007F", "0123456789abcdef",
		"GET /dns-query?dns=AAABAAABAAAAAAAAAAABAAE= HTTP/1.1\r\nHost: a\r\n\r\n",
		"POST /dns-query HTTP/1.1\r\nContent-Type: application/dns-message; a=b\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
	} {
		f.Add([]byte(seed))
	}
	f.Add(make([]byte, wire.MaxQuerySize+1))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkListenAddress(t, string(data))
		checkProcAddr(t, data)
		checkDoHRequests(t, data)
		checkStreams(t, data)
	})
}

func checkListenAddress(t *testing.T, text string) {
	a, err := listen.ParseAddress(text)
	if err != nil {
		if strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Fatalf("error %q", err)
		}
		return
	}
	if strings.ContainsAny(a.AddrPort().Addr().Zone(), "[]/") {
		return // no interface has such a name, so binding fails
	}
	if again, err := listen.ParseAddress(a.String()); err != nil || again.String() != a.String() || again.AddrPort().Port() != a.AddrPort().Port() {
		t.Fatalf("%q is %q, which is %q, %v", text, a, again, err)
	}
}

func checkProcAddr(t *testing.T, data []byte) {
	if ip := parseProcAddr(string(data)); ip.IsValid() && len(data) < 8 {
		t.Fatalf("%q is %v", data, ip)
	}
	if ip, ok := netip.AddrFromSlice(data); ok {
		var text string
		for ; len(data) > 0; data = data[4:] {
			text += fmt.Sprintf("%08X", binary.NativeEndian.Uint32(data)) // as the kernel does
		}
		if got := parseProcAddr(text); got != ip.Unmap() {
			t.Fatalf("%s is %v, not %v", text, got, ip)
		}
	}
}

func checkDoHRequests(t *testing.T, data []byte) {
	if r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(data))); err == nil {
		query, refused := readDoH(httptest.NewRecorder(), r)
		if len(query) > wire.MaxQuerySize || refused != nil && refused.status/100 != 4 ||
			refused == nil && (r.URL.Path != listen.DoHPath || r.Method != http.MethodGet && r.Method != http.MethodPost) {
			t.Fatalf("%d bytes, %v", len(query), refused)
		}
	}
	if len(data) == 0 {
		return
	}
	get, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, listen.DoHPath+"?dns="+base64.URLEncoding.EncodeToString(data), nil)
	post, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, listen.DoHPath, bytes.NewReader(data))
	post.Header.Set("Content-Type", dohType)
	post.ContentLength = -1
	for _, r := range []*http.Request{get, post} {
		query, refused := readDoH(httptest.NewRecorder(), r)
		if fits := len(data) <= wire.MaxQuerySize; fits != (refused == nil) || fits && !bytes.Equal(query, data) {
			t.Fatalf("%s of %d bytes gives %d, %v", r.Method, len(data), len(query), refused)
		}
	}
}

func checkStreams(t *testing.T, data []byte) {
	surplus := -1 // behind the first message
	if len(data) >= lengthSize {
		surplus = len(data) - lengthSize - int(binary.BigEndian.Uint16(data))
	}
	r := bufio.NewReaderSize(bytes.NewReader(data), len(data))
	_, _ = r.Peek(len(data))
	if hasMessage(r) != (surplus >= 0) {
		t.Fatalf("hasMessage is wrong with %d bytes to spare", surplus)
	}

	query, err := readDoQ(bytes.NewReader(data))
	framed := surplus == 0 && len(data) >= lengthSize+wire.HeaderSize && data[2]|data[3] == 0
	switch {
	case err == nil && (!framed || len(query) > readSize || !bytes.HasPrefix(data[lengthSize:], query)):
		t.Fatalf("DoQ took %x", query)
	case err != nil && framed && !bytes.Contains(data, []byte{0, dns.EDNS0TCPKEEPALIVE}):
		t.Fatalf("DoQ refused: %v", err)
	}
}
