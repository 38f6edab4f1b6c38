package resolver_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A oneReplyCache is a shared cache of one reply, which it gives for any key and never lets expire.
type oneReplyCache struct {
	mu    sync.Mutex
	reply []byte
	put   time.Time
}

func (s *oneReplyCache) Get(context.Context, cache.Key) ([]byte, time.Duration, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.reply), time.Since(s.put), s.reply != nil
}

func (s *oneReplyCache) Put(_ cache.Key, reply []byte, _ time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reply, s.put = reply, time.Now()
}

func TestSharedAnswerKeepsItsAge(t *testing.T) {
	shared := new(oneReplyCache)
	withAnswer(t, resolver.Options{Shared: shared}, func(first *fixture) {
		second := newFixture(first.t, resolver.Options{Shared: shared, MinTTL: time.Minute, Prefetch: true})
		second.upstream.reply = answering("@ 100 " + newAddress)
		time.Sleep(80 * time.Second)
		second.wantAfter(0, "20 "+oldAddress)
		second.wantAsked(0)

		time.Sleep(15 * time.Second)
		second.wantAfter(0, "5 "+oldAddress) // and prefetches, past the copy that is as old
		second.wantAsked(1)
		time.Sleep(5 * time.Second)
		first.wantAfter(0, "95 "+newAddress)
		first.wantAsked(1)
	})
}

func TestBadOrExpiredSharedReplyIsPassedOver(t *testing.T) {
	reply := func(name string) []byte { return dnstest.Pack(dnstest.EchoReply(dnstest.NewQuery(name, dns.TypeA))) }
	for _, shared := range []*oneReplyCache{
		{reply: []byte("not a message"), put: time.Now()},
		{reply: reply("b.example"), put: time.Now()},
		{reply: reply("a.example"), put: time.Now().Add(-time.Hour)},
	} {
		f := newFixture(t, resolver.Options{Shared: shared})
		check(t, f.ask("a.example", dns.TypeA), sections{answer: []string{"@ 300 A 192.0.2.1"}})
		f.wantAsked(1)
	}
}

func TestRejectionRemovesTheSharedAnswer(t *testing.T) {
	withAnswer(t, resolver.Options{Shared: new(oneReplyCache), Prefetch: true}, func(f *fixture) {
		f.upstream.reply = failingWith(dns.ExtendedErrorCodeDNSBogus)
		time.Sleep(95 * time.Second)
		f.wantAfter(0, "5 "+oldAddress)
		time.Sleep(2 * time.Second)
		check(f.t, f.ask("a.example", dns.TypeA), sections{rcode: dns.RcodeServerFailure})
	})
}
