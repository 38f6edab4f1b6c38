package server

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestDoHStatuses(t *testing.T) {
	t.Parallel()
	get := func(msg []byte) string { return listen.DoHPath + "?dns=" + base64.RawURLEncoding.EncodeToString(msg) }
	good, largest, large := query("localhost."), paddedQuery(wire.MaxQuerySize), paddedQuery(wire.MaxQuerySize+1)
	h1 := &http.Transport{TLSClientConfig: clientTLS()}
	h2 := &http.Transport{TLSClientConfig: clientTLS(), ForceAttemptHTTP2: true}
	h3 := &http3.Transport{TLSClientConfig: clientTLS()}
	s := startServer(t, "https://127.0.0.1:0 h3://127.0.0.1:0", withCert(newUpstream().options()))
	defer h1.CloseIdleConnections()
	defer h2.CloseIdleConnections()
	defer h3.Close()

	for i, web := range []http.RoundTripper{h1, h2, h3} {
		base := "https://" + s.Addrs()[i/2].AddrPort().String()
		for _, c := range []struct {
			want                int
			method, path, media string
			body                io.Reader
		}{
			{200, "GET", get(good), "", nil},
			{200, "GET", get(largest), "", nil},
			{200, "POST", listen.DoHPath, dohType, bytes.NewReader(largest)},
			{200, "POST", listen.DoHPath, "Application/DNS-Message; x=y", bytes.NewReader(good)},
			{404, "GET", "/", "", nil},
			{405, "PUT", listen.DoHPath, dohType, nil},
			{415, "POST", listen.DoHPath, "text/plain", bytes.NewReader(good)},
			{413, "POST", listen.DoHPath, dohType, bytes.NewReader(large)},
			{413, "POST", listen.DoHPath, dohType, io.MultiReader(bytes.NewReader(large))}, // of unknown length
			{414, "GET", get(large), "", nil},
			{400, "GET", listen.DoHPath, "", nil},
			{400, "GET", listen.DoHPath + "?dns=!", "", nil},
			{400, "POST", listen.DoHPath, dohType, strings.NewReader("short")},
		} {
			req, err := http.NewRequestWithContext(testContext(t), c.method, base+c.path, c.body)
			if err != nil {
				t.Fatal(err)
			}
			req.Header.Set("Content-Type", c.media)
			resp, err := web.RoundTrip(req)
			if err != nil {
				t.Fatalf("HTTP/%d, want %d: %v", i+1, c.want, err)
			}
			body, _ := io.ReadAll(resp.Body)
			resp.Body.Close()
			h := resp.Header
			switch {
			case resp.StatusCode != c.want || resp.ProtoMajor != i+1:
				t.Errorf("%s %s, want HTTP/%d %d", resp.Proto, resp.Status, i+1, c.want)
			case c.want == 405 && h.Get("Allow") != "GET, POST", c.want != 200 && h.Get("Cache-Control") != "no-store":
				t.Errorf("%s %s: %v", resp.Proto, resp.Status, h)
			case c.want == 200:
				if m := dnstest.Parse(t, body); m.Rcode != dns.RcodeSuccess || h.Get("Content-Type") != dohType || h.Get("Cache-Control") != cacheControl(body) {
					t.Errorf("%s: %v\n%v", resp.Proto, h, m)
				}
			}
		}
	}
}

func TestCacheControlFollowsTheSmallestTTL(t *testing.T) {
	q := dnstest.NewQuery("a.example.", dns.TypeA)
	negative := new(dns.Msg).SetRcode(q, dns.RcodeNameError)
	negative.Ns = []dns.RR{dnstest.RR("example. 45 SOA ns. host. 1 2 3 4 45")}
	failure := dnstest.NewReply(q, "a.example. 60 CNAME b.example.")
	failure.Rcode = dns.RcodeServerFailure
	for m, want := range map[*dns.Msg]string{
		dnstest.NewReply(q, "a.example. 60 CNAME b.example.", "b.example. 20 A 192.0.2.1").SetEdns0(1232, false): "private, max-age=20",
		negative: "private, max-age=45", failure: "no-store", dnstest.NewReply(q): "no-store",
	} {
		if got := cacheControl(dnstest.Pack(m)); got != want {
			t.Errorf("%q, want %q, for\n%v", got, want, m)
		}
	}
}
