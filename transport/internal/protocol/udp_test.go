package protocol

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

func openUDP(t *testing.T, server *dnstest.Server, sourcePort uint16) *connRig {
	c := connCase{client: func(o *Config) { o.SourcePort = sourcePort }}
	return &connRig{T: t, server: server, transport: openTransport(t, server, c)}
}

func (r *connRig) wantEcho(name string) {
	r.Helper()
	query := dnstest.PackQuery(name, dns.TypeA)
	reply, err := r.exchange(query)
	if err != nil || exchange.Match(query, reply) != nil || !bytes.Equal(reply[:2], query[:2]) {
		r.Errorf("asking for %s gave %x, %v", name, reply, err)
	} else if m := dnstest.Unpack(reply); len(m.Answer) != 1 || !strings.HasSuffix(m.Answer[0].String(), dnstest.EchoIPv4) {
		r.Errorf("asking for %s gave\n%v", name, m)
	}
}

func TestUDPChangesPortsAndIDs(t *testing.T) {
	t.Parallel()
	const senders, each = 20, 50
	server := dnstest.Start(t, dnstest.UDP, nil)
	u := openUDP(t, server, 0)
	var wg sync.WaitGroup
	for i := range senders {
		wg.Go(func() {
			for j := range each {
				name, _ := wire.ParseName(fmt.Sprintf("n%d-%d.test", i, j))
				query := wire.Question{Name: name, Type: wire.TypeA}.AppendQuery(nil)
				if reply, err := u.transport.Exchange(t.Context(), context.Background(), query); err != nil || exchange.Match(query, reply) != nil {
					t.Errorf("%s: %x, %v", name, reply, err)
				}
			}
		})
	}
	wg.Wait()
	ports, blocks := map[uint16]bool{}, map[uint16]bool{}
	for _, q := range server.Queries() {
		ports[q.From.Port()], blocks[q.Msg.Id>>8] = true, true
	}
	if len(ports) < 3 || len(ports) > 100 || len(blocks) < 200 {
		t.Errorf("%d ports, and IDs from %d of 256 blocks", len(ports), len(blocks))
	}
	udp := u.transport.(*udpTransport)
	dnstest.Eventually(t, "the last socket has expired", func() bool {
		udp.mu.Lock()
		defer udp.mu.Unlock()
		return len(udp.sockets) == 0 && len(udp.calls) == 0
	})
}

func TestUDPSpreadsOutstandingQueriesOverPorts(t *testing.T) {
	t.Parallel()
	for _, queries := range []int{8, 100} {
		release := make(chan struct{})
		server := dnstest.Start(t, dnstest.UDP, dnstest.Hold(release, dnstest.Echo))
		u := openUDP(t, server, 0)
		var wg sync.WaitGroup
		for i := range queries {
			wg.Go(func() { u.wantEcho(fmt.Sprintf("n%d.test.", i)) })
		}
		var ports map[string]uint16 // of each name's first send
		dnstest.Eventually(t, "all have arrived", func() bool {
			ports = map[string]uint16{}
			for _, q := range server.Queries() {
				ports[q.Name()] = cmp.Or(ports[q.Name()], q.From.Port())
			}
			return len(ports) == queries
		})
		close(release)
		wg.Wait()
		shares := map[uint16]int{}
		for _, port := range ports {
			shares[port]++
		}
		if slices.Max(slices.Collect(maps.Values(shares))) > queries/3 {
			t.Errorf("%d queries came from ports %v", queries, shares)
		}
	}
}

func TestUDPSendsThreeTimesAndStillTakesTheReply(t *testing.T) {
	t.Parallel()
	for name, port := range map[string]uint16{"random": 0, "fixed": freeUDPPort(t)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			late := dnstest.Delay(exchange.MaxRTO+udpSocketLife+100*time.Millisecond, dnstest.Echo)
			server := dnstest.Start(t, dnstest.UDP, dnstest.Sequence(dnstest.Drop, dnstest.Drop, late))
			openUDP(t, server, port).wantEcho("a.test.")
			if got := len(server.Queries()); got != maxSends {
				t.Errorf("sent %d times", got)
			}
		})
	}
}

func TestWaitBeforeLastSend(t *testing.T) {
	const ms, usual = time.Millisecond, 400 * time.Millisecond
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			left   time.Duration
			silent bool
			want   time.Duration
		}{
			{3800 * ms, false, usual},
			{3800 * ms, true, lastSendDelay},
			{1800 * ms, true, 900 * ms},
			{600 * ms, false, 300 * ms},
			{10 * ms, true, usual / 2}, // too late to be of use
		} {
			ctx, cancel := context.WithTimeout(t.Context(), c.left)
			if got := waitBeforeLastSend(ctx, usual, c.silent); got != c.want {
				t.Errorf("%+v: got %v", c, got)
			}
			cancel()
		}
	})
}

func freeUDPPort(t *testing.T) uint16 {
	server := dnstest.Start(t, dnstest.UDP, nil)
	defer server.Stop()
	return server.Addr().Port()
}

func TestUDPTakesALateReplyAfterMovingToANewSocket(t *testing.T) {
	t.Parallel()
	for _, port := range []uint16{0, freeUDPPort(t)} {
		server := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
		u := openUDP(t, server, port)
		udp := u.transport.(*udpTransport)
		current := func() *udpSocket {
			udp.mu.Lock()
			defer udp.mu.Unlock()
			return udp.current
		}
		var wg sync.WaitGroup
		wg.Go(func() { u.wantEcho("a.test.") })
		first := server.WaitQueries(t, 1)[0]
		silent := current()
		server.WaitQueries(t, 2)
		if silent != nil && current() == silent {
			t.Errorf("source port %d: the silent socket is still in use", port)
		}
		server.SetHandler(func(*dnstest.Query) { dnstest.Echo(first) })
		wg.Wait()
	}
}

func TestUDPSourcePortIsSharedByUpstreams(t *testing.T) {
	port := freeUDPPort(t)
	servers := []*dnstest.Server{dnstest.Start(t, dnstest.UDP, nil), dnstest.Start(t, dnstest.UDP, nil)}
	var wg sync.WaitGroup
	for _, server := range servers {
		u := openUDP(t, server, port)
		wg.Go(func() {
			for range udpSocketQueries + 10 {
				u.wantEcho("a.test.")
			}
		})
	}
	wg.Wait()
	for _, q := range append(servers[0].Queries(), servers[1].Queries()...) {
		if q.From.Port() != port {
			t.Fatalf("a query came from %s, want port %d", q.From, port)
		}
	}
}
