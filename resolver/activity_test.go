package resolver_test

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestClientsAreActiveForFourMinutesAfterAQuery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int32
		f := newFixture(t, resolver.Options{WhileActive: func() { calls.Add(1) }, Allow: func(a netip.Addr) bool { return a == client }})
		wantCalls := func(after string, want int32) {
			time.Sleep(time.Hour)
			if got := calls.Swap(0); got != want {
				t.Errorf("%d calls after %s, want %d", got, after, want)
			}
		}
		f.askAs("203.0.113.1", "a.test")
		f.exchange(t.Context(), resolver.Request{Message: dnstest.PackQuery("a.test", dns.TypeA), Own: true})
		wantCalls("a stranger's query and the relay's own", 0)
		for range 2 {
			f.ask("localhost", dns.TypeA)
			wantCalls("a local answer", 240)
		}
	})
}
