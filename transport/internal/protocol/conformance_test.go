package protocol

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/http2"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

type connTraits uint

const (
	overlapping connTraits = 1 << iota // many queries at once on a connection
	overTLS
	overHTTP
	overTCP
	overQUIC
	connected // all but UDP
	streamPerQuery
)

type connProtocol struct {
	server dnstest.Protocol
	traits connTraits
}

// connProtocols are all the protocols. Each must pass every case for which it
// has the traits.
var connProtocols = []connProtocol{
	{dnstest.UDP, overlapping},
	{dnstest.TCP, connected | overTCP | overlapping},
	{dnstest.DoT, connected | overTCP | overlapping | overTLS},
	{dnstest.DoH, connected | overTCP | overlapping | overTLS | overHTTP | streamPerQuery},
	{dnstest.DoH1, connected | overTCP | overTLS | overHTTP},
	{dnstest.DoQ, connected | overQUIC | overlapping | overTLS | streamPerQuery},
	{dnstest.DoH3, connected | overQUIC | overlapping | overTLS | overHTTP | streamPerQuery},
}

type connCase struct {
	name   string
	needs  connTraits
	server dnstest.Options
	host   string // in place of the server's IP address
	client func(*Config)
	run    func(*connRig)
}

// A connRig is a transport and the real server that it talks to.
type connRig struct {
	*testing.T
	server    *dnstest.Server
	transport exchange.Transport
}

func runConnCases(t *testing.T, cases []connCase) {
	t.Parallel()
	// The cases mostly wait, so more run at once than t.Parallel would allow.
	var protocols sync.WaitGroup
	defer protocols.Wait()
	for _, protocol := range connProtocols {
		protocols.Go(func() { protocol.run(t, cases) })
	}
}

func (p connProtocol) run(t *testing.T, cases []connCase) {
	for _, c := range cases {
		if p.traits&c.needs == c.needs {
			c.server.Protocol = p.server
			t.Run(string(p.server)+"/"+c.name, func(t *testing.T) { c.run(newRig(t, c)) })
		}
	}
}

func newRig(t *testing.T, c connCase) *connRig {
	server := dnstest.StartWith(t, c.server)
	return &connRig{T: t, server: server, transport: openTransport(t, server, c)}
}

func openTransport(t testing.TB, server *dnstest.Server, c connCase) exchange.Transport {
	host := cmp.Or(c.host, server.Addr().Addr().String())
	scheme, rest, _ := strings.Cut(server.URLWithHost(host), "://")
	cfg := Config{URL: "https://" + rest, Identity: socket.Identity{Name: host, Roots: dnstest.Roots()}, Dialer: &socket.Dialer{
		Host: host, Port: server.Addr().Port(), Refresh: func() {}, IsSelf: func(netip.AddrPort) bool { return false },
	}}
	if c.client != nil {
		c.client(&cfg)
	}
	transport, err := ByScheme(scheme).New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { transport.Close() })
	return transport
}

func (r *connRig) exchange(query []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(r.Context(), dnstest.Timeout)
	defer cancel()
	return r.transport.Exchange(ctx, context.Background(), query)
}

func (r *connRig) try(name string) error {
	ctx, cancel := context.WithTimeout(r.Context(), dnstest.Timeout)
	defer cancel()
	return r.tryWithin(ctx, name)
}

func (r *connRig) tryWithin(ctx context.Context, name string) error {
	query := dnstest.PackQuery(name, dns.TypeTXT)
	query[0], query[1] = 0xab, 0xcd // one ID for all
	before := bytes.Clone(query)
	defer clear(query) // the resolver reuses it, so reading it later is a race
	reply, err := r.transport.Exchange(ctx, context.Background(), query)
	if err != nil {
		return err
	}
	if m := dnstest.Unpack(reply); m.Id != 0xabcd || m.Question[0].Name != name || !bytes.Equal(query, before) {
		return fmt.Errorf("query changed, or wrong reply: %v", m)
	}
	return nil
}

func (r *connRig) ask(name string) {
	r.Helper()
	if err := r.try(name); err != nil {
		r.Errorf("%s: %v", name, err)
	}
}

// burst fails if the answers stop coming. It sets no time for all of them, since
// they may have to take turns, and a busy machine makes each turn long.
func (r *connRig) burst(n int) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	stalled := time.AfterFunc(dnstest.Timeout, cancel)
	defer stalled.Stop()
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			if err := r.tryWithin(ctx, fmt.Sprintf("n%d.example.", i)); err != nil {
				r.Errorf("query %d of the burst: %v", i, err)
			}
			stalled.Reset(dnstest.Timeout)
		})
	}
	wg.Wait()
}

// hold starts a query that the server answers on release.
func (r *connRig) hold() (held *dnstest.Query, release func()) {
	arrived := make(chan *dnstest.Query, 64) // room for every attempt
	proceed := make(chan struct{})
	r.server.SetHandler(dnstest.ForName("held.example.", func(q *dnstest.Query) {
		arrived <- q
		dnstest.Hold(proceed, dnstest.Echo)(q)
	}, dnstest.Echo))
	var wg sync.WaitGroup
	wg.Go(func() { r.ask("held.example.") })
	select {
	case held = <-arrived:
	case <-time.After(dnstest.Timeout):
		r.Fatal("the query did not arrive")
	}
	return held, func() { close(proceed); wg.Wait() }
}

// survives is the case of a fault that hits one query of a burst.
func survives(name string, fault dnstest.Handler) connCase {
	return connCase{name: name, run: func(r *connRig) {
		r.ask("first.example.")
		r.server.SetHandler(dnstest.Sequence(fault, dnstest.Echo))
		r.burst(20)
	}}
}

// recovers is the case of a fault that hits all connections while they are idle.
func recovers(name string, fault func(*dnstest.Server)) connCase {
	return connCase{name: name, run: func(r *connRig) {
		for range 2 {
			r.burst(10)
			fault(r.server)
		}
		r.burst(10)
	}}
}

// A stuckConn stops writing once stuck is set, as when its peer stops reading.
type stuckConn struct {
	net.Conn
	stuck  *atomic.Bool
	once   sync.Once
	closed chan struct{}
}

func (c *stuckConn) Write(b []byte) (int, error) {
	if c.stuck.Load() {
		<-c.closed
	}
	return c.Conn.Write(b)
}

func (c *stuckConn) Close() error {
	defer c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

func TestConnectionFaults(t *testing.T) {
	runConnCases(t, []connCase{
		survives("close under a query", dnstest.Close),
		survives("reset under a query", dnstest.Reset),
		survives("GOAWAY under a query", dnstest.GoAway),
		survives("silence under a query", dnstest.Silence),
		survives("refused stream", dnstest.ResetStream(http2.ErrCodeRefusedStream)),
		survives("reset stream", dnstest.ResetStream(http2.ErrCodeInternal)),
		survives("duplicate reply", dnstest.Duplicate(dnstest.Echo)),
		recovers("close when idle", (*dnstest.Server).CloseConns),
		recovers("reset when idle", (*dnstest.Server).ResetConns),
		recovers("GOAWAY when idle", (*dnstest.Server).GoAway),
		recovers("silence when idle", (*dnstest.Server).SilenceConns),
		recovers("restart", func(s *dnstest.Server) { _ = s.Restart() }),
		recovers("restart without closing", func(s *dnstest.Server) { _ = s.Crash() }),
		failsWith("malformed reply", 0, dnstest.Options{Handler: missingRecord}, "malformed"),
		{name: "close soon after every reply", needs: overQUIC, run: func(r *connRig) {
			var served sync.Map
			r.server.SetHandler(func(q *dnstest.Query) {
				if _, again := served.LoadOrStore(q.Conn, true); !again {
					// A close in QUIC overtakes the reply.
					dnstest.All(dnstest.Echo, dnstest.Delay(100*time.Millisecond, dnstest.Close))(q)
				}
			})
			r.ask("first.example.")
			r.burst(20)
		}},
		{name: "GOAWAY with every reply", needs: overHTTP | overlapping, run: func(r *connRig) {
			r.server.SetHandler(func(q *dnstest.Query) {
				q.Conn.GoAway()
				dnstest.Echo(q)
			})
			for range 3 {
				r.burst(20)
			}
		}},
		{name: "connection that resets every stream", needs: connected, run: func(r *connRig) {
			r.server.SetHandler(func(q *dnstest.Query) {
				if q.Conn.Seq == 0 {
					dnstest.ResetStream(http2.ErrCodeInternal)(q)
				} else {
					dnstest.Echo(q)
				}
			})
			r.ask("a.example.")
		}},
		{name: "server that never answers but closes", needs: connected, server: dnstest.Options{Handler: dnstest.Close}, run: func(r *connRig) {
			if err := r.try("a.example."); err == nil || errors.Is(err, context.DeadlineExceeded) {
				r.Errorf("got %v, want a prompt failure", err)
			}
		}},
		{name: "outage", run: func(r *connRig) {
			r.server.SetSilent(true)
			var wg sync.WaitGroup
			wg.Go(func() { r.ask("a.example.") })
			r.server.WaitUntil(r, func(s dnstest.Stats) bool { return s.Ignored > 0 })
			r.server.SetSilent(false)
			wg.Wait()
		}},
		{name: "failure beside a healthy connection", client: func(o *Config) { o.DoHConns = 1 }, needs: overHTTP | overlapping, run: func(r *connRig) {
			r.ask("first.example.")
			draining, release := r.hold()
			draining.Conn.GoAway()
			dnstest.Eventually(r, "a second connection is open", func() bool {
				r.ask("a.example.")
				return r.server.Stats().Opened >= 2 || r.Failed()
			})
			r.server.Conns()[1].Reset()
			r.ask("b.example.")
			select {
			case <-draining.Done():
				r.Error("the draining connection was closed under its query")
			default:
			}
			release()
		}},
	})
}

// These cases run one at a time, and beside no other test. Together, on a busy
// machine, their goroutines would stretch every round trip in the process to seconds.
func TestConnectionsUnderLoad(t *testing.T) {
	cases := []connCase{
		{name: "burst", run: func(r *connRig) { r.burst(600) }},
		{name: "burst at a low stream limit", needs: streamPerQuery, server: dnstest.Options{MaxStreams: 2}, run: func(r *connRig) {
			r.burst(100)
		}},
		{name: "close after every reply", needs: overTCP, run: func(r *connRig) {
			var served sync.Map
			r.server.SetHandler(func(q *dnstest.Query) {
				if _, again := served.LoadOrStore(q.Conn, true); !again {
					dnstest.All(dnstest.Echo, dnstest.Close)(q)
				}
			})
			r.ask("first.example.")
			r.ask("second.example.")
			r.burst(100)
		}},
		{name: "largest reply", run: func(r *connRig) {
			records := slices.Repeat([]string{"@ 60 TXT " + strings.Repeat("x", 240)}, 250)
			r.server.SetHandler(dnstest.ForName("a.example.", dnstest.Truncate(dnstest.Answer(records...)), dnstest.Echo))
			if reply, err := r.exchange(dnstest.PackQuery("a.example.", dns.TypeTXT)); err != nil || len(reply) < 63000 {
				r.Errorf("got %d bytes, %v", len(reply), err)
			}
		}},
	}
	for _, protocol := range connProtocols {
		protocol.run(t, cases)
	}
}

func TestConnectionUse(t *testing.T) {
	runConnCases(t, []connCase{
		{name: "keeps connections alive", needs: connected, run: func(r *connRig) {
			for range 20 {
				opened := r.server.Stats().Opened
				if r.ask("a.example."); r.server.Stats().Opened == opened {
					return
				}
			}
			r.Error("every query opened a connection")
		}},
		{name: "has many queries in flight, and takes replies in any order", run: func(r *connRig) {
			const n = 20
			all := make(chan struct{})
			r.server.SetHandler(dnstest.Hold(all, dnstest.Echo))
			var wg sync.WaitGroup
			wg.Go(func() { r.burst(n) })
			queries := r.server.WaitQueries(r, n)
			for i := range queries {
				dnstest.Echo(queries[len(queries)-1-i])
			}
			close(all)
			wg.Wait()
		}},
		{name: "slow names that take every stream", needs: streamPerQuery, server: dnstest.Options{MaxStreams: 1}, run: func(r *connRig) {
			r.ask("first.example.")
			_, release := r.hold()
			r.ask("a.example.")
			release()
		}},
		{name: "abandoned queries give their streams back", needs: streamPerQuery, server: dnstest.Options{MaxStreams: 2}, run: func(r *connRig) {
			for range 5 {
				ctx, cancel := context.WithTimeout(r.Context(), dnstest.Timeout)
				r.server.SetHandler(dnstest.ForName("lost.example.", func(*dnstest.Query) { cancel() }, dnstest.Echo))
				if _, err := r.transport.Exchange(ctx, context.Background(), dnstest.PackQuery("lost.example.", dns.TypeA)); !errors.Is(err, context.Canceled) {
					r.Errorf("got %v, want %v", err, context.Canceled)
				}
				r.ask("a.example.")
			}
		}},
		{name: "slow name", needs: overlapping, run: func(r *connRig) {
			held, release := r.hold()
			r.server.WaitQueries(r, 2) // the probe, or over UDP the query again
			r.ask("a.example.")
			select {
			case <-held.Done():
				r.Error("the connection was dropped")
			default:
			}
			release()
		}},
		{name: "Close ends the exchanges", server: dnstest.Options{Handler: dnstest.Drop}, run: func(r *connRig) {
			result := make(chan error)
			go func() { result <- r.try("a.example.") }()
			r.server.WaitQueries(r, 1)
			_ = r.transport.Close()
			for _, err := range []error{<-result, r.try("b.example.")} {
				if !errors.Is(err, net.ErrClosed) {
					r.Errorf("got %v, want %v", err, net.ErrClosed)
				}
			}
			r.server.WaitUntil(r, func(s dnstest.Stats) bool { return s.Open() == 0 })
		}},
		{name: "refuses less than a header", needs: connected, run: func(r *connRig) {
			if _, err := r.exchange([]byte{1}); err == nil {
				r.Error("no error")
			}
		}},
		{name: "blocked write", needs: overTCP, client: func(o *Config) {
			var stuck atomic.Bool
			var dials atomic.Int32
			o.OnPacket = func(_ string, sent bool, _ []byte) { stuck.CompareAndSwap(false, !sent) }
			o.Dialer.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
				c, err := new(net.Dialer).DialContext(ctx, network, addr.String())
				if err != nil || dials.Add(1) > 1 {
					return c, err
				}
				return &stuckConn{Conn: c, stuck: &stuck, closed: make(chan struct{})}, nil
			}
		}, run: func(r *connRig) {
			r.ask("first.example.")
			ctx, cancel := context.WithTimeout(r.Context(), 10*time.Millisecond)
			defer cancel()
			// This one only has to return.
			_, _ = r.transport.Exchange(ctx, context.Background(), dnstest.PackQuery("a.example.", dns.TypeA))
			r.burst(5)
		}},
	})
}

// missingRecord announces a record that its reply does not have.
func missingRecord(q *dnstest.Query) {
	m := dnstest.NewReply(q.Msg)
	m.Extra = nil
	reply := dnstest.Pack(m)
	reply[11] = 1
	q.ReplyRaw(reply)
}
