package protocol

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func TestPauseLength(t *testing.T) {
	const noon, later = "Sat, 01 Jan 2000 12:00:00 GMT", "Sat, 01 Jan 2000 12:00:20 GMT"
	synctest.Test(t, func(t *testing.T) { // whose clock starts at midnight on that day
		for _, c := range []struct {
			retryAfter, date string
			want             time.Duration
		}{
			{"", "", defaultPause},
			{"soon", "", defaultPause},
			{"-5", "", defaultPause},
			{"0", "", 0},
			{" 30 ", "", 30 * time.Second},
			{"99999999999999999999", "", maxPause},
			{later, noon, 20 * time.Second},
			{noon, later, 0},
			{later, "", maxPause},
			{"Saturday, 01-Jan-00 00:00:07 GMT", "", 7 * time.Second},
		} {
			if got := pauseLength(c.retryAfter, c.date); got != c.want {
				t.Errorf("%q at %q: got %v, want %v", c.retryAfter, c.date, got, c.want)
			}
		}
	})
}

func TestPauseLetsFewThrough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pause
		paused, start := errors.New("paused"), time.Now()
		p.start(15*time.Second, paused)
		for i := range 2 { // an answer in between lets a second probe start while the first is out
			if trial, err := p.admit(true); !trial || err != nil {
				t.Errorf("probe %d got %t, %v", i, trial, err)
			}
		}
		var trials []int64
		for ; time.Since(start) < 15*time.Second; time.Sleep(50 * time.Millisecond) {
			if _, err := p.admit(false); err == nil {
				trials = append(trials, time.Since(start).Milliseconds())
				p.start(15*time.Second-time.Since(start), paused)
			}
		}
		if want := []int64{250, 750, 1750, 3750, 7750, 11750}; !slices.Equal(trials, want) {
			t.Errorf("trials at %v ms, want %v", trials, want)
		}
		if trial, err := p.admit(false); trial || err != nil {
			t.Errorf("after the pause: %t, %v", trial, err)
		}
	})
}

func TestDoHThrottling(t *testing.T) {
	backsOff := func(status int) connCase {
		return connCase{name: http.StatusText(status), needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.WithHeader("Retry-After", "60", dnstest.HTTPStatus(status)))
			dnstest.Eventually(r, "a query is held back", func() bool {
				err := r.try("a.example.")
				if !exchange.IsThrottled(err) || !strings.Contains(err.Error(), http.StatusText(status)) {
					r.Fatalf("got %v", err)
				}
				return strings.Contains(err.Error(), "paused")
			})
			r.server.SetHandler(dnstest.Echo)
			dnstest.Eventually(r, "a trial is answered", func() bool { return r.try("a.example.") == nil })
			r.burst(10)
		}}
	}
	runConnCases(t, []connCase{
		backsOff(http.StatusTooManyRequests),
		backsOff(http.StatusServiceUnavailable),
		{name: "a probe ends the pause", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.ForName("a.example.", dnstest.HTTPStatus(http.StatusTooManyRequests), dnstest.Echo))
			if err := r.try("a.example."); !exchange.IsThrottled(err) {
				r.Errorf("got %v", err)
			}
			if _, err := r.exchange(exchange.ProbeQuery); err != nil {
				r.Errorf("the probe got %v", err)
			}
			r.burst(10)
		}},
		{name: "503 alone is no request to pause", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.ForName("a.example.", dnstest.HTTPStatus(http.StatusServiceUnavailable), dnstest.Echo))
			if err := r.try("a.example."); err == nil || exchange.IsThrottled(err) {
				r.Errorf("got %v", err)
			}
			r.ask("b.example.")
		}},
		{name: "the connection is kept", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.WithHeader("Retry-After", "0", dnstest.HTTPStatus(http.StatusTooManyRequests)))
			const queries = 30
			for range queries {
				if err := r.try("a.example."); !exchange.IsThrottled(err) {
					r.Fatalf("got %v", err)
				}
			}
			// A stall of the machine may cost a connection, but every third query must not.
			if opened := r.server.Stats().Opened; opened > queries/6 {
				r.Errorf("%d connections were opened", opened)
			}
		}},
	})
}

func TestErrorBodyThatStallsIsGivenUp(t *testing.T) {
	stream, server := net.Pipe()
	defer server.Close()
	go func() {
		if request, err := http.ReadRequest(bufio.NewReader(server)); err == nil {
			_, _ = io.Copy(io.Discard, request.Body)
			_, _ = io.WriteString(server, "HTTP/1.1 429 No\r\nContent-Length: 100\r\n\r\nslow")
		}
	}()
	setup := &http.Transport{DialTLSContext: func(context.Context, string, string) (net.Conn, error) { return stream, nil }}
	ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
	defer cancel()
	client, err := setup.NewClientConn(ctx, "https", "dns.test:443")
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	endpoint, err := newDoHEndpoint("https://dns.test/", new(Config).tap)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := endpoint.exchangeOver(ctx, client, exchange.ProbeQuery); !exchange.IsThrottled(err) || ctx.Err() != nil {
		t.Errorf("got %v, with the query's context at %v", err, ctx.Err())
	}
}
