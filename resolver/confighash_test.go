package resolver_test

import (
	"context"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A keyRecorder is an empty shared cache that remembers the last key asked for.
type keyRecorder struct{ last cache.Key }

func (r *keyRecorder) Get(_ context.Context, key cache.Key) ([]byte, time.Duration, bool) {
	r.last = key
	return nil, 0, false
}

func (*keyRecorder) Put(cache.Key, []byte, time.Duration) {}

// The values are those of the first release. With any other, the answers that
// it saved or put into Redis would no longer be served.
func TestConfigHashIsThatOfTheFirstRelease(t *testing.T) {
	tuned := resolver.Options{
		UpstreamID: "https://dns.example/dns-query", MinTTL: time.Minute, MaxTTL: time.Hour, RebindProtection: true,
		PrivateUpstream: new(upstream), Routes: []resolver.Route{route(t, new(upstream), "corp.example")},
	}
	for _, tc := range []struct {
		name string
		opts resolver.Options
		want uint64
	}{
		{"default.example", resolver.Options{}, 0x46eef956573f80bb},
		{"tuned.example", tuned, 0x11182634d66d5d9c},
		{"nas.lan", tuned, 0x355edb41198ecfb},
		{"db.corp.example", tuned, 0xa7e2e1321d729457},
	} {
		shared := new(keyRecorder)
		tc.opts.Shared = shared
		newFixture(t, tc.opts).ask(tc.name, dns.TypeA)
		if got := shared.last.Origin; got != tc.want {
			t.Errorf("%s: got %#x, want %#x", tc.name, got, tc.want)
		}
	}
}
