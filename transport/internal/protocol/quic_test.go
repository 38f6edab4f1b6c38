package protocol

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestQUIC(t *testing.T) {
	wantAdvice := func(r *connRig, err error) {
		if err == nil || !strings.Contains(err.Error(), "UDP may be blocked") {
			r.Errorf("got %v, want advice on UDP", err)
		}
	}
	runConnCases(t, []connCase{
		failsWith("other question", overQUIC, dnstest.Options{Handler: dnstest.WrongQuestion(dnstest.Echo)}, "not a DNS reply"),
		{name: "blocked UDP is explained", needs: overQUIC, run: func(r *connRig) {
			r.server.SetSilent(true)
			ctx, cancel := context.WithTimeout(r.Context(), 200*time.Millisecond)
			defer cancel()
			_, err := r.transport.Exchange(ctx, context.Background(), dnstest.PackQuery("a.example.", dns.TypeA))
			wantAdvice(r, err)
		}},
		{name: "closed port fails at once", needs: overQUIC, run: func(r *connRig) {
			if runtime.GOOS == "windows" {
				r.Skip("package net turns off ICMP errors on Windows")
			}
			r.server.Stop()
			err := r.try("a.example.")
			if wantAdvice(r, err); err != nil && !strings.Contains(err.Error(), "refused") {
				r.Errorf("got %v, want a refusal", err)
			}
		}},
		{name: "the server is not quoted", needs: overQUIC, server: dnstest.Options{Handler: dnstest.Reset}, run: func(r *connRig) {
			if err := r.try("a.example."); err == nil || strings.Contains(err.Error(), dnstest.CloseReason) {
				r.Errorf("got %v", err)
			}
		}},
		{name: "a fixed source port is left to plain DNS", needs: overQUIC, client: func(o *Config) { o.SourcePort = 1 }, run: func(r *connRig) {
			r.ask("a.example.")
			if from := r.server.WaitQueries(r, 1)[0].From; from.Port() == 1 {
				r.Errorf("the query came from %s", from)
			}
		}},
	})
}
