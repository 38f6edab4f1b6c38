package main

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestOnlyTheRightAnswerPasses(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		handler dnstest.Handler
		right   bool
	}{
		"right":            {healthy, true},
		"another address":  {dnstest.Echo, false},
		"another question": {dnstest.WrongQuestion(healthy), false},
		"empty":            {dnstest.Rcode(dns.RcodeSuccess), false},
		"SERVFAIL":         {dnstest.Rcode(dns.RcodeServerFailure), false},
	} {
		c := &client{relay: dnstest.Start(t, dnstest.UDP, tc.handler).Addr().String()}
		if got := c.misses(t.Context(), 2, 0); got.allAnswered() != tc.right {
			t.Errorf("%s: %s", name, got.failures())
		}
	}
}

func TestLinkDelaysBothWays(t *testing.T) {
	t.Parallel()
	const delay = 20 * time.Millisecond
	l, err := newLink(dnstest.Start(t, dnstest.UDP, nil).Addr(), delay)
	if err != nil {
		t.Fatal(err)
	}
	defer l.close()
	for _, network := range []string{"udp", "tcp"} {
		c := dns.Client{Net: network, Timeout: dnstest.Timeout}
		start := time.Now()
		_, _, err := c.Exchange(dnstest.NewQuery("a.example", dns.TypeA), l.addr())
		if took := time.Since(start); err != nil || took < 2*delay {
			t.Errorf("%s: took %v with error %v, want an answer after at least %v", network, took, err, 2*delay)
		}
	}
}

func TestPercentile(t *testing.T) {
	var s samples
	for wait := time.Duration(200); wait > 0; wait-- {
		s = append(s, sample{wait: wait})
	}
	if p99, longest := s.percentile(99), s.longest(); p99 != 198 || longest != 200 {
		t.Errorf("p99 %d and longest %d, want 198 and 200", p99, longest)
	}
}

func TestRecoveryIgnoresALuckyAnswer(t *testing.T) {
	back := time.Now()
	asked := samples{
		{sent: back},
		{sent: back.Add(time.Second), err: errServfail},
		{sent: back.Add(2 * time.Second), wait: time.Second},
		{sent: back.Add(4 * time.Second)},
	}
	if took, recovered := recovery(asked, back); took != 3*time.Second || !recovered {
		t.Errorf("got %v, %t, want 3s", took, recovered)
	}
	if _, recovered := recovery(asked[:2], back); recovered {
		t.Error("recovered although the last query failed")
	}
}
