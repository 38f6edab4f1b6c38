package main

import (
	"context"
	"math"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A countingUpstream has no socket, whose goroutines' allocations would be counted too.
type countingUpstream struct{ asked atomic.Int64 }

func (u *countingUpstream) Exchange(_ context.Context, query []byte) ([]byte, error) {
	u.asked.Add(1)
	return dnstest.EchoReply(dnstest.Unpack(query)).Pack()
}

func (*countingUpstream) Close() error { return nil }

func TestHitsAllocateNothingBehindBlocklists(t *testing.T) {
	const list = `||ads.example^
@@||good.ads.example^
||typed.example^$dnstype=AAAA
||zone.example^$denyallow=spared.zone.example
||track*.example^
@@/^tracking[0-9]+\./
/^[a-z]{10,14}$/
`
	b := new(hosts.Builder)
	if report, err := b.AddBlocklist("list", strings.NewReader(list)); err != nil || report.Skipped > 0 {
		t.Fatal(report, err)
	}
	upstream := new(countingUpstream)
	r := resolver.New(resolver.Options{Hosts: b.Build(), Upstream: upstream, Cache: cache.New(cache.Options{MaxBytes: mib})})

	names := []string{"unlisted.example", "good.ads.example", "typed.example", "spared.zone.example", "track.example.org", "tracking1.example"}
	buf := make([]byte, 0, 1232)
	for _, name := range names {
		req := resolver.Request{Message: dnstest.PackQuery(name, dns.TypeA), Client: netip.MustParseAddr("127.0.0.1")}
		_, miss := r.Resolve(buf, req)
		if miss == nil {
			t.Fatalf("%s was not forwarded", name)
		}
		miss.Finish(t.Context(), nil)
		// The best run counts, as the race detector empties pools at random.
		fewest := math.Inf(1)
		for range 100 {
			fewest = min(fewest, testing.AllocsPerRun(1, func() { _, miss = r.Resolve(buf, req) }))
		}
		if fewest > 0 || miss != nil {
			t.Errorf("%s: %v allocations; a hit: %t", name, fewest, miss == nil)
		}
	}
	if got := upstream.asked.Load(); got != int64(len(names)) {
		t.Errorf("%d upstream queries, want %d", got, len(names))
	}
}
