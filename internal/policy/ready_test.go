package policy

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestLocalAnswersKeepTheUpstreamsInUseReady(t *testing.T) {
	start := func() *dnstest.Server { return dnstest.Start(t, dnstest.TCP, dnstest.Echo) }
	standard, used, forgotten := start(), start(), start()
	g := openWith(t, Generation{}, fmt.Sprintf("--prefetch=false -u %s -u [/used.test/]%s -u [/forgotten.test/]%s", standard.URL(), used.URL(), forgotten.URL()))
	opts := Options(g.Inputs(resolver.Options{}))
	r := resolver.New(opts)
	ask := func(name string, own bool) {
		if _, miss := r.Resolve(nil, resolver.Request{Message: dnstest.PackQuery(name, dns.TypeA), Own: own}); miss != nil {
			miss.Finish(t.Context(), nil)
		}
	}
	for _, name := range []string{"a.test.", "used.test.", "forgotten.test."} {
		ask(name, true) // no client is active yet
	}
	route := opts.Routes[1].Upstream.(*readyGroup)
	route.asked.Store(false)
	route.lastAsked.Store(new(time.Now().Add(-unusedAfter)))

	for range 2 { // the second round gives the forgotten route time to dial, if it would
		before := [2]int{standard.Stats().Opened, used.Stats().Opened}
		for _, server := range []*dnstest.Server{standard, used, forgotten} {
			server.CloseConns()
		}
		ask("localhost.", false)
		dnstest.Eventually(t, "both have been dialed again", func() bool {
			return standard.Stats().Opened > before[0] && used.Stats().Opened > before[1]
		})
	}
	if opened := forgotten.Stats().Opened; opened != 1 {
		t.Errorf("the route that is not in use has had %d connections", opened)
	}
}
