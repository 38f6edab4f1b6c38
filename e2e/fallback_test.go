package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestHTTPErrorForOneNameDoesNotReachTheFallback(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.DoH, dnstest.ForName("broken.example.", dnstest.HTTPStatus(http.StatusBadGateway), dnstest.Echo))
	fallback := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
	r := serve(t, upstream.URL(), "--ca-file", dnstest.CAFile(t), "--fallback", fallback.URL())
	dnstest.Eventually(t, "the upstream answers", func() bool { return r.verdict(t, 1, savedName) == dnstest.EchoIPv4 })
	dig.ask(t, r.addr, "broken.example.", dns.TypeA).want(t, "SERVFAIL")
	for _, q := range fallback.Queries() {
		if q.Name() == "broken.example." {
			t.Error("the name went to the fallback")
		}
	}
}

func TestFallbackAnswersAreShortLivedAndNotSaved(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]dnstest.Handler{
		"SERVFAIL":   dnstest.Rcode(dns.RcodeServerFailure),
		"HTTP error": dnstest.HTTPStatus(http.StatusBadGateway),
		"throttling": dnstest.HTTPStatus(http.StatusTooManyRequests),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			upstream := dnstest.Start(t, dnstest.DoH, outage)
			fallback := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 3600 A "+dnstest.EchoIPv4))
			flags := []string{"--ca-file", dnstest.CAFile(t), "--fallback", fallback.URL(), "--min-ttl", "5m", "--state-dir", filepath.Join(t.TempDir(), "state")}
			r := serve(t, upstream.URL(), flags...)
			names := 0
			dnstest.Eventually(t, "the fallback answers", func() bool {
				names++
				return r.verdict(t, 1, fmt.Sprintf("n%d.example.", names)) == dnstest.EchoIPv4
			})
			got := dig.ask(t, r.addr, savedName, dns.TypeA)
			got.want(t, "NOERROR", savedAnswer)
			if ttl := got.answer[0].Header().Ttl; ttl > 30 {
				t.Errorf("TTL %d, want 30 at most", ttl)
			}
			r.stop(t)

			upstream.SetHandler(dnstest.Answer(newRecord))
			fallback.SetHandler(dnstest.Drop)
			dig.ask(t, serve(t, upstream.URL(), flags...).addr, savedName, dns.TypeA).want(t, "NOERROR", newAnswer)
		})
	}
}
