package policy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/network"
	"github.com/dnsrelay/dnsrelay/internal/network/portal"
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

// cutOff is a network on which nothing can be reached.
type cutOff struct{}

var errCutOff = errors.New("cut off")

func (cutOff) Exchange(context.Context, []byte) ([]byte, error)       { return nil, errCutOff }
func (cutOff) Dial(context.Context, string, string) (net.Conn, error) { return nil, errCutOff }
func (cutOff) Close() error                                           { return nil }

func TestNoRedialBehindAPortal(t *testing.T) {
	open := func() (*Upstreams, *dnstest.Server) {
		server := dnstest.Start(t, dnstest.TCP, dnstest.Echo)
		u := openWith(t, Generation{}, "-u "+server.URL()).Upstreams
		if _, err := u.standard.Exchange(t.Context(), dnstest.PackQuery("a.test.", dns.TypeA)); err != nil {
			t.Fatal(err)
		}
		return u, server
	}
	online, reached := open()
	captive, spared := open()

	monitor := portal.New(portal.Options{Network: cutOff{}, Dial: cutOff{}.Dial})
	defer monitor.Stop()
	monitor.Use(portal.Upstreams{Default: cutOff{}})
	if err := monitor.Open(time.Minute); err != nil {
		t.Fatal(err)
	}
	captive.follower = &follower{Follower: &network.Follower{Portal: monitor}}

	spared.CloseConns()
	for range 2 { // the second round gives the captive one time to dial, if it would
		opened := reached.Stats().Opened
		reached.CloseConns()
		dnstest.Eventually(t, "the one that is online has dialed again", func() bool {
			captive.keepReady()
			online.keepReady()
			return reached.Stats().Opened > opened
		})
	}
	if opened := spared.Stats().Opened; opened != 1 {
		t.Errorf("%d connections from behind the portal, want the first only", opened)
	}
}
