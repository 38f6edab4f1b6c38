package protocol

import (
	"context"
	"crypto/tls"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// failsWith is the case of a server that must cause an error with the given text.
func failsWith(name string, needs connTraits, server dnstest.Options, want string) connCase {
	return connCase{name: name, needs: needs, server: server, run: func(r *connRig) {
		const roomForCause = 160 // of an Extended Error, beside the upstream's name
		err := r.try("a.example.")
		if err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > roomForCause {
			r.Errorf("got %v, want a short error with %q", err, want)
		}
		if needs == overTLS && r.server.Stats().Queries > 0 {
			r.Error("the query was sent")
		}
	}}
}

func TestDoHResponses(t *testing.T) {
	rejects := func(name string, h dnstest.Handler, want string) connCase {
		return failsWith(name, overHTTP, dnstest.Options{Handler: h}, want)
	}
	respond := func(status int, mediaType string, extra int) dnstest.Handler {
		return func(q *dnstest.Query) {
			body := append(dnstest.Pack(dnstest.EchoReply(q.Msg)), make([]byte, extra)...)
			q.ReplyHTTP(dnstest.Response{Status: status, Header: http.Header{"Content-Type": {mediaType}}, Body: body})
		}
	}
	runConnCases(t, []connCase{
		rejects("error status with a DNS body", respond(500, dnsMediaType, 0), "HTTP 500"),
		rejects("wrong path", dnstest.HTTPStatus(404), "path"),
		rejects("redirect", dnstest.Redirect("/elsewhere"), "redirects are not followed"),
		rejects("web page", dnstest.HTML, "sign-in portal"),
		rejects("other media type", respond(200, "text/plain", 0), dnsMediaType),
		rejects("huge body", respond(200, dnsMediaType, 70000), "64 KiB"),
		rejects("other question", dnstest.WrongQuestion(dnstest.Echo), "not a DNS reply"),
		rejects("empty body", func(q *dnstest.Query) { q.ReplyRaw(nil) }, "not a DNS reply"),
		{name: "media type in other spelling", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(respond(200, "Application/DNS-Message; charset=utf-8", 0))
			r.ask("a.example.")
		}},
		{name: "connection that keeps failing is replaced", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(func(q *dnstest.Query) {
				if q.Conn.Seq == 0 {
					dnstest.HTTPStatus(502)(q)
				} else {
					dnstest.Echo(q)
				}
			})
			for range 3 { // the failures in a row that a pool allows
				_ = r.try("a.example.")
			}
			r.ask("a.example.")
		}},
		{name: "Age", needs: overHTTP, run: func(r *connRig) {
			for age, want := range map[string]uint32{"100": 200, "301": 0, "99999999999999": 0, "-5": 300, "soon": 300} {
				r.server.SetHandler(dnstest.WithHeader("Age", age, dnstest.Echo))
				reply, err := r.exchange(dnstest.PackQuery("a.example.", dns.TypeA))
				if err != nil {
					r.Fatal(err)
				}
				if got := dnstest.Parse(r, reply).Answer[0].Header().Ttl; got != want {
					r.Errorf("Age %s: TTL %d, want %d", age, got, want)
				}
			}
		}},
		{name: "requests give nothing away", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.WithHeader("Set-Cookie", "id=1", dnstest.Echo))
			r.ask("a.example.")
			r.ask(strings.Repeat("long.", 30))
			for _, q := range r.server.Queries() {
				header := q.HTTP.Header
				if q.Msg.Id != 0 || len(q.Raw)%exchange.PaddingBlock != 0 || header.Get("Cookie") != "" ||
					header.Get("Content-Type") != dnsMediaType || header.Get("Accept") != dnsMediaType {
					r.Errorf("ID %d, %d bytes, headers %v", q.Msg.Id, len(q.Raw), header)
				}
			}
		}},
	})
}

func TestTLS(t *testing.T) {
	ca, now := dnstest.DefaultCA(), time.Now()
	rejects := func(name string, cert *tls.Certificate, want string) connCase {
		return failsWith(name, overTLS, dnstest.Options{Certificate: cert}, want)
	}
	runConnCases(t, []connCase{
		rejects("unknown issuer", dnstest.NewCA().Issue("127.0.0.1"), "--ca-file"),
		rejects("other name", ca.Issue("portal.example"), "sign-in portal"),
		rejects("expired", ca.IssueBetween(now.Add(-2*time.Hour), now.Add(-time.Hour), "127.0.0.1"), "clock"),
		rejects("not yet valid", ca.IssueBetween(now.Add(time.Hour), now.Add(2*time.Hour), "127.0.0.1"), "clock"),
		{name: "queries are padded", needs: overTLS, run: func(r *connRig) {
			r.ask("a.example.")
			r.ask(strings.Repeat("long.", 30))
			for _, q := range r.server.Queries() {
				if q.Name() != "." && len(q.Raw)%exchange.PaddingBlock != 0 {
					r.Errorf("%s has %d bytes", q.Name(), len(q.Raw))
				}
			}
		}},
		{name: "sessions resume", needs: overTLS, run: func(r *connRig) {
			r.ask("a.example.")
			r.server.CloseConns()
			r.ask("b.example.")
			if r.server.Stats().Resumed == 0 {
				r.Error("no session was resumed")
			}
		}},
	})
}

// BenchmarkConnExchange includes the server's work.
func BenchmarkConnExchange(b *testing.B) {
	for _, protocol := range connProtocols {
		b.Run(string(protocol.server), func(b *testing.B) {
			server := dnstest.StartWith(b, dnstest.Options{Protocol: protocol.server, NoHistory: true})
			transport := openTransport(b, server, connCase{})
			query := dnstest.PackQuery("a.example.", dns.TypeA)
			b.ReportAllocs()
			b.SetParallelism(32)
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if _, err := transport.Exchange(context.Background(), context.Background(), query); err != nil {
						b.Error(err)
						return
					}
				}
			})
		})
	}
}
