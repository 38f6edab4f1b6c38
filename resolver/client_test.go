package resolver_test

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestTheFirstQueryOfAnAddressWaitsForItsDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var last resolver.Event
		known := make(chan struct{})
		opts := resolver.Options{Observe: func(e resolver.Event) { last = e }, Identify: func(netip.Addr) <-chan struct{} { return known }}
		f := newFixture(t, opts)
		req := resolver.Request{Message: dnstest.PackQuery("video.test", dns.TypeA), Client: client}

		start := time.Now()
		if got := dnstest.Parse(t, f.exchange(context.Background(), req)); len(got.Answer) != 1 || time.Since(start) != 2*time.Second {
			t.Errorf("after %v without news, got\n%v", time.Since(start), got)
		}

		_, miss := f.Resolve(nil, req) // though it is cached
		opts.Clients = []resolver.Client{{
			Name: "kids", Match: []netip.Prefix{netip.PrefixFrom(client, 32)}, Device: resolver.Device{ID: "key", Name: "tablet"},
			Rules: resolver.Rules{Block: withBlocks(t, nil, "video.test")},
		}}
		f.Update(opts)
		close(known)
		if got := dnstest.Parse(t, miss.Finish(context.Background(), nil)); got.Rcode != dns.RcodeNameError {
			t.Errorf("got\n%v", got)
		}
		if last.ClientName != "kids" || last.Device != "tablet" || last.DeviceID != "key" {
			t.Errorf("the event is %+v", last)
		}
		if _, miss := f.Resolve(nil, req); miss != nil {
			t.Error("a known device waits")
		}
	})
}

func TestAnUnknownIDOnlyNamesANamelessDevice(t *testing.T) {
	named := netip.MustParseAddr("192.0.2.77")
	var last resolver.Event
	f := newFixture(t, resolver.Options{
		Observe: func(e resolver.Event) { last = e },
		Clients: []resolver.Client{{Match: []netip.Prefix{netip.PrefixFrom(named, 32)}, Device: resolver.Device{Name: "tablet"}}},
	})
	for addr, want := range map[netip.Addr]string{named: "tablet", named.Next(): "zed"} {
		f.exchange(t.Context(), resolver.Request{Message: dnstest.PackQuery("video.test", dns.TypeA), Client: addr, ClientID: "zed"})
		if last.Device != want {
			t.Errorf("%s is called %q, want %q", addr, last.Device, want)
		}
	}
}
