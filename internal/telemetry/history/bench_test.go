package history

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// BenchmarkAMillion searches a week of queries from 20 devices.
func BenchmarkAMillion(b *testing.B) {
	const queries = 1_000_000
	r, random, now := start(b, b.TempDir(), 256<<20), rand.New(rand.NewPCG(1, 2)), time.Now()
	for i := range queries {
		e, device := event(fmt.Sprintf("host%d.site%d.example.com", random.IntN(10), random.IntN(5000))), random.IntN(20)
		e.Time = now.Add(-time.Duration(queries-i) * (167 * time.Hour / queries))
		e.Client, e.DeviceID, e.Device = netip.AddrFrom4([4]byte{192, 0, 2, byte(device)}), fmt.Sprint("id:", device), fmt.Sprint("device-", device)
		e.Question.Type = []wire.Type{wire.TypeA, wire.TypeAAAA, wire.TypePTR}[random.IntN(3)]
		e.Outcome = resolver.Outcome(random.IntN(4))
		if r.opts.Journal.Add(e); i%4096 == 0 {
			r.Status()
		}
	}
	s := r.Status()
	b.Logf("stored in %v: %d bytes, %d dropped", time.Since(now), s.Bytes, s.Dropped)
	device := search.Client{Keys: []string{"id:7"}}

	b.Run("a device's day", func(b *testing.B) {
		for b.Loop() {
			if got := r.find(api.Search{Limit: 10_000, Since: now.Add(-2 * day), Until: now.Add(-day)}, device); len(got) < 7000 {
				b.Fatalf("got %d", len(got))
			}
		}
	})
	b.Run("part of a name", func(b *testing.B) {
		for b.Loop() {
			if got := r.find(api.Search{Limit: 10_000, Words: "ite1234."}, search.Client{}); len(got) < 100 || len(got) > 300 {
				b.Fatalf("got %d", len(got))
			}
		}
	})
	b.Run("the charts after a start", func(b *testing.B) {
		for b.Loop() {
			_ = r.use(func() error { r.summary, r.summed = nil, 0; return nil })
			if a, err := r.Activity(b.Context(), 7*day, search.Client{}); len(a.TopClients) == 0 {
				b.Fatal(err)
			}
		}
	})
}
