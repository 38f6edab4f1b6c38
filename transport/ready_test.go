package transport

import (
	"errors"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// redialed keeps tr ready until server has had more than opened connections.
func redialed(t *testing.T, tr Transport, server *dnstest.Server, opened int) {
	t.Helper()
	dnstest.Eventually(t, "it has dialed again", func() bool {
		KeepReady(tr, time.Minute)
		return server.Stats().Opened > opened
	})
}

func TestEveryProtocolIsKeptReady(t *testing.T) {
	t.Parallel()
	ends := map[string]func(*dnstest.Server){"close": (*dnstest.Server).CloseConns, "GOAWAY": (*dnstest.Server).GoAway}
	for _, protocol := range dnstest.Protocols[1:] { // all but UDP
		for name, end := range ends {
			t.Run(string(protocol)+"/"+name, func(t *testing.T) {
				t.Parallel()
				server := dnstest.Start(t, protocol, dnstest.Echo)
				u := openUpstream(t, server.URL(), Options{Roots: dnstest.Roots()})
				wantEcho(t, u, "a.test.")
				opened := server.Stats().Opened
				KeepReady(u, time.Minute)
				end(server)
				redialed(t, u, server, opened)
				wantEcho(t, u, "b.test.")
				if queries := server.Queries(); queries[len(queries)-1].Conn.Seq < opened {
					t.Error("the query did not use the new connection")
				}
			})
		}
	}
}

func TestOnlyTheMemberThatIsAskedFirstIsKeptReady(t *testing.T) {
	t.Parallel()
	var servers []*dnstest.Server
	var upstreams []Transport
	for range 3 {
		server := dnstest.Start(t, dnstest.TCP, dnstest.Echo)
		u := openUpstream(t, server.URL(), Options{})
		wantEcho(t, u, "a.test.")
		server.CloseConns()
		servers, upstreams = append(servers, server), append(upstreams, u)
	}
	unasked := dnstest.Start(t, dnstest.TCP, dnstest.Echo)
	KeepReady(openUpstream(t, unasked.URL(), Options{}), time.Minute)
	group := NewGroup(upstreams[:2], GroupOptions{Strategy: Ordered, Fallback: upstreams[2]})
	for range 2 { // the second round gives the others time to dial, if they would
		opened := servers[0].Stats().Opened
		servers[0].CloseConns()
		redialed(t, group, servers[0], opened)
	}
	if second, fallback, other := servers[1].Stats().Opened, servers[2].Stats().Opened, unasked.Stats().Opened; second != 1 || fallback != 1 || other != 0 {
		t.Errorf("connections: %d to the second member, %d to the fallback, %d to one never asked", second, fallback, other)
	}
}

func TestARedialLooksNoNameUp(t *testing.T) {
	t.Parallel()
	plain, server := dnstest.Start(t, dnstest.UDP, hostAt("198.51.100.1", 0)), dnstest.Start(t, dnstest.DoT, dnstest.Echo)
	network := &mappedNetwork{servers: map[string]*dnstest.Server{"192.0.2.1": plain, "198.51.100.1": server}}
	u := openUpstream(t, "tls://"+dnstest.Hostname, network.options("192.0.2.1"))
	wantEcho(t, u, "a.test.")
	b := u.bootstrap
	b.lookups.Wait()
	b.mu.Lock()
	b.finished = time.Time{} // or the pause after a look-up would prevent the next
	b.mu.Unlock()
	asked, opened := plain.Stats().Queries, server.Stats().Opened
	server.CloseConns()
	redialed(t, u, server, opened)
	if b.lookups.Wait(); plain.Stats().Queries != asked {
		t.Error("the host name was looked up again")
	}
}

func TestARedialSurvivesAHostThatLeftTheTables(t *testing.T) {
	t.Parallel()
	b := newBootstrap(Address{}, Options{})
	defer b.cancel()
	ctx := socket.WithTrace(t.Context(), &socket.Trace{Ahead: true})
	if ips, err := b.lookup(ctx, dnstest.Hostname); !errors.Is(err, errNotLookedUp) {
		t.Errorf("got %v, %v", ips, err)
	}
}
