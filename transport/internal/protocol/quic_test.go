package protocol

import (
	"context"
	"errors"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func TestQUICMarksUnprocessedQueries(t *testing.T) {
	for _, tc := range []struct {
		opened, want bool
		err          error
	}{
		{false, true, errors.New("connection in graceful shutdown")},
		{true, true, &http3.Error{Remote: true, ErrorCode: http3.ErrCodeRequestRejected}},
		{true, false, &http3.Error{Remote: true, ErrorCode: http3.ErrCodeInternalError}},
		{true, false, net.ErrClosed},
	} {
		c := &quicConn{changed: func() {}, lastProgress: time.Now(), run: func(_ context.Context, _ []byte, opened func()) ([]byte, error) {
			if tc.opened {
				opened()
			}
			return nil, tc.err
		}}
		if _, err := c.Exchange(t.Context(), nil); errors.Is(err, exchange.ErrUnprocessed) != tc.want {
			t.Errorf("%v on a stream opened %v: got %v", tc.err, tc.opened, err)
		}
	}
}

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
