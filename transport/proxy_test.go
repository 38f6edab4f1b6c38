package transport

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func mustParseProxy(t *testing.T, s string) *Proxy {
	t.Helper()
	p, err := ParseProxy(s)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func wantProxyError(t *testing.T, err error, part string) {
	t.Helper()
	if text := fmt.Sprint(err); !strings.Contains(text, "proxy") || !strings.Contains(text, part) || strings.Contains(text, "secret") {
		t.Errorf("got %v, want an error of the proxy with %q and no secret", err, part)
	}
}

func TestProxyURLs(t *testing.T) {
	for text, want := range map[string]string{
		"socks5://127.0.0.1": "socks5://127.0.0.1:1080", "SOCKS5H://me:s/e@cret@Proxy.test:9050/": "socks5://proxy.test:9050",
		"http://[::1]": "http://[::1]:80", "http://me@proxy.test:53": "http://proxy.test:53",
	} {
		if got := mustParseProxy(t, text).String(); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	for _, text := range []string{
		"", "me:secret@proxy.test", "https://me:secret@proxy.test", "socks4://proxy.test", "http://me:secret", "http://me:secret%@proxy.test",
		"http://:secret@proxy.test", "http://proxy.test/secret", "http://proxy.test:0", "http://proxy.test:80:me:secret",
		"socks5://me:" + strings.Repeat("secret", 50) + "@proxy.test",
	} {
		if _, err := ParseProxy(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestProxyCarriesAndResolvesTheUpstream(t *testing.T) {
	t.Parallel()
	for _, scheme := range dnstest.ProxySchemes {
		for _, protocol := range []dnstest.Protocol{dnstest.TCP, dnstest.DoT, dnstest.DoH, dnstest.DoH1} {
			t.Run(scheme+" "+string(protocol), func(t *testing.T) {
				server, proxy := dnstest.Start(t, protocol, nil), dnstest.StartProxy(t, scheme, "me:p@ss word")
				bootstrap := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
					if q.Name() != "proxy.test." {
						t.Errorf("%s was looked up around the proxy", q.Name())
					}
					dnstest.Answer("@ 60 A 127.0.0.1")(q)
				})
				wantEcho(t, openUpstream(t, server.URLWithHost(dnstest.Hostname), Options{
					Proxy: mustParseProxy(t, fmt.Sprintf("%s://me:p%%40ss%%20word@proxy.test:%d", scheme, proxy.Addr().Port())),
					Roots: dnstest.Roots(), Bootstrap: []Address{mustParse(t, bootstrap.URL())},
				}), "a.example.")
				if got, want := proxy.Targets(), fmt.Sprint(dnstest.Hostname, ":", server.Addr().Port()); !slices.Equal(got, []string{want}) {
					t.Errorf("the proxy was asked for %v, want %s", got, want)
				}
			})
		}
	}
}

func TestProxyFailuresNameTheProxyAndNothingGoesAroundIt(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.TCP, nil)
	for _, scheme := range dnstest.ProxySchemes {
		proxy := dnstest.StartProxy(t, scheme, "me:secret")
		try := func(login, upstream string) error {
			opts := Options{Proxy: mustParseProxy(t, fmt.Sprint(scheme, "://", login, proxy.Addr()))}
			return askWithin(dnstest.Timeout, openUpstream(t, upstream, opts), "a.example.")
		}
		wantProxyError(t, try("", server.URL()), "wants credentials")
		wantProxyError(t, try("me:wrongsecret@", server.URL()), "refused the credentials")
		wantProxyError(t, try("me:secret@", "tcp://unknown.localhost"), "did not connect to unknown.localhost:53")
		proxy.Stop()
		wantProxyError(t, try("me:secret@", server.URL()), "cannot reach")
	}
	if n := len(server.Conns()); n != 0 {
		t.Errorf("%d connections went around the proxy", n)
	}
}

// scriptedProxy is a proxy that says reply, whatever it hears.
func scriptedProxy(t *testing.T, scheme, reply string) Options {
	return Options{
		Proxy: mustParseProxy(t, scheme+"://me:secret@127.0.0.1"),
		Dial: func(context.Context, string, netip.AddrPort) (net.Conn, error) {
			client, server := net.Pipe()
			go io.Copy(io.Discard, server)   //nolint:errcheck // ends when the client closes
			go io.WriteString(server, reply) //nolint:errcheck // likewise
			return client, nil
		},
	}
}

func TestProxyHandshakesAreBounded(t *testing.T) {
	for _, c := range []struct{ scheme, reply, want string }{
		{"socks5", "", "in time"},
		{"socks5", "HTTP/1.1 400 Bad Request\r\n\r\n", "does not speak SOCKS5"},
		{"http", "HTTP/1.1 200", "in time"},
		{"http", "\x05\xff", "does not speak HTTP"},
		{"http", "HTTP/1.1 403 secret\r\n\r\n", "HTTP 403 Forbidden"},
		{"http", "HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", 16<<10), "longer than"},
	} {
		synctest.Test(t, func(t *testing.T) {
			opts := scriptedProxy(t, c.scheme, c.reply)
			_, err := opts.Proxy.Dial(t.Context(), "lists.test:443", opts)
			wantProxyError(t, err, c.want)
			wantProxyError(t, askWithin(time.Second, openUpstream(t, "tcp://dns.test", opts), "a.example."), c.want)
		})
	}
}

func TestProxyDialKeepsTheTargetsFirstBytes(t *testing.T) {
	opts := scriptedProxy(t, "http", "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhello")
	conn, err := opts.Proxy.Dial(t.Context(), "lists.test:443", opts)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if got, err := io.ReadAll(io.LimitReader(conn, 5)); string(got) != "hello" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := opts.Proxy.Dial(t.Context(), "a\r\nb:443", opts); err == nil {
		t.Error("a line break in the host was sent")
	}
}

func TestProxyRefusesWhatItCannotCarry(t *testing.T) {
	opts := Options{Proxy: mustParseProxy(t, "socks5://me:secret@127.0.0.1")}
	for _, address := range []string{"127.0.0.2", "quic://127.0.0.2", "h3://127.0.0.2"} {
		_, err := New(mustParse(t, address), opts)
		wantProxyError(t, err, "cannot carry")
	}
	opts.IsSelf = func(a netip.AddrPort) bool { return a.Port() == 1080 }
	_, err := New(mustParse(t, "tcp://127.0.0.2"), opts)
	wantProxyError(t, err, "own address")
}
