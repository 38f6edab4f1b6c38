package protocol

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// rigFor starts server with TLS, and returns a DoH client of it.
func rigFor(t *testing.T, server *httptest.Server) *connRig {
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue("127.0.0.1")}, NextProtos: []string{"h2", "http/1.1"},
	}
	server.StartTLS()
	t.Cleanup(server.Close)
	transport, err := ByScheme("https").New(Config{
		URL: server.URL, Identity: socket.Identity{Name: "127.0.0.1", Roots: dnstest.Roots()},
		Dialer: &socket.Dialer{
			Host: "127.0.0.1", Port: netip.MustParseAddrPort(server.Listener.Addr().String()).Port(),
			Refresh: func() {}, IsSelf: func(netip.AddrPort) bool { return false },
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { transport.Close() })
	return &connRig{T: t, transport: transport}
}

func TestServerThatRequiresHTTP1(t *testing.T) {
	for name, refuse := range map[string]func(*http2.Framer, http2.Frame){
		"reset": func(w *http2.Framer, f http2.Frame) {
			if f.Header().Type == http2.FrameHeaders {
				_ = w.WriteRSTStream(f.Header().StreamID, http2.ErrCodeHTTP11Required)
			}
		},
		"GOAWAY": func(w *http2.Framer, f http2.Frame) {
			if f.Header().Type == http2.FrameHeaders {
				_ = w.WriteGoAway(f.Header().StreamID, http2.ErrCodeHTTP11Required, nil)
			}
		},
		"GOAWAY at once": func(w *http2.Framer, _ http2.Frame) { _ = w.WriteGoAway(0, http2.ErrCodeHTTP11Required, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				query, _ := io.ReadAll(r.Body)
				w.Header().Set("Content-Type", dnsMediaType)
				_, _ = w.Write(dnstest.Pack(dnstest.EchoReply(dnstest.Unpack(query))))
			}))
			var offers atomic.Int32
			server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){
				"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
					offers.Add(1)
					_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
					framer := http2.NewFramer(conn, conn)
					_ = framer.WriteSettings()
					for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
						refuse(framer, frame)
					}
				},
			}
			r := rigFor(t, server)
			r.ask("a.example.")
			before := offers.Load()
			if r.burst(10); before == 0 || offers.Load() != before {
				t.Errorf("HTTP/2 was agreed %d times, and then %d more", before, offers.Load()-before)
			}
		})
	}
}

func TestUselessHTTP2BodyThatStallsIsGivenUp(t *testing.T) {
	for status, want := range map[int]string{http.StatusBadGateway: "HTTP 502", http.StatusOK: "web page"} {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/html")
			w.WriteHeader(status)
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}))
		server.EnableHTTP2 = true
		ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
		err := rigFor(t, server).tryWithin(ctx, "a.example.")
		if !exchange.IsBadReply(err) || !strings.Contains(err.Error(), want) || ctx.Err() != nil {
			t.Errorf("got %v, with the query's context at %v", err, ctx.Err())
		}
		cancel()
	}
}
