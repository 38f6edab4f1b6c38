package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestPortZeroIsOnePortForEverySocket(t *testing.T) {
	var packets atomic.Int64
	opts := newUpstream().options()
	opts.OnPacket = func(netip.AddrPort, bool, []byte) { packets.Add(1) }
	addrs := startServer(t, "localhost:0 127.0.0.1:0", opts).Addrs()
	for _, a := range addrs {
		if a.AddrPort().Port() != addrs[0].AddrPort().Port() {
			t.Errorf("ports differ: %v", addrs)
		}
		for _, network := range networks {
			dial(t, network, a.String()).check()
		}
	}
	if got, want := int(packets.Load()), 8*len(addrs); got != want {
		t.Errorf("traced %d packets, want %d", got, want)
	}
}

func TestSecondRelayCannotTakeThePort(t *testing.T) {
	opts := newUpstream().options()
	taken := startServer(t, "127.0.0.1:0", opts).Addrs()[0].String()
	_, err := Listen(parseAll(t, "127.0.0.1:0 "+taken), opts)
	if !errors.Is(err, errInUse) || !strings.Contains(err.Error(), taken) || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("got %v", err)
	}
	dial(t, "udp", taken).check()
}

func TestBindErrorsNameTheCauseAndTheFix(t *testing.T) {
	addr := netip.MustParseAddrPort("127.0.0.1:53")
	for _, tc := range [][]string{
		{inUseAdvice("linux", 53, Holder{}), "systemd-resolved", "DNSStubListener=no", "dnsmasq", "ss -"},
		{inUseAdvice("linux", 53, Holder{Name: "systemd-resolve", PID: 7}), "systemd-resolved holds", "DNSStubListener=no"},
		{inUseAdvice("linux", 53, Holder{Name: "dnsmasq", PID: 7}), "pid 7", "port=0"},
		{inUseAdvice("linux", 53, Holder{Name: "\x1b[2J", PID: 7}), `"\x1b[2J"`},
		{inUseAdvice("darwin", 53, Holder{}), "mDNSResponder", "lsof"},
		{inUseAdvice("windows", 53, Holder{}), "Internet Connection Sharing", "netstat"},
		{inUseAdvice("linux", 5353, Holder{}), "mDNS"},
		{deniedAdvice("linux", listen.Plain, 53), "CAP_NET_BIND_SERVICE", "setcap", "sudo"},
		{deniedAdvice("linux", listen.Plain, 1053), "SELinux"},
		{explainBind(listen.NewAddress(listen.Plain, addr), errDenied).Error(), "127.0.0.1:53", "--listen"},
		{explainBind(listen.NewAddress(listen.Plain, addr), errNoAddress).Error(), "does not have that address"},
	} {
		for _, want := range tc[1:] {
			if !strings.Contains(tc[0], want) {
				t.Errorf("%q lacks %q", tc[0], want)
			}
		}
	}
}

func paddedQuery(size int) []byte {
	m := new(dns.Msg).SetQuestion("localhost.", dns.TypeA).SetEdns0(wire.UDPSize, false)
	padding := new(dns.EDNS0_PADDING)
	m.IsEdns0().Option = []dns.EDNS0{padding}
	padding.Padding = make([]byte, size-len(dnstest.Pack(m)))
	return dnstest.Pack(m)
}

func TestNoMessageEndsAListener(t *testing.T) {
	addr := startServer(t, "127.0.0.1:0", newUpstream().options()).Addrs()[0].String()
	for _, network := range networks {
		c := dial(t, network, addr)
		response := query("localhost.")
		response[2] |= 0x80
		for _, dropped := range [][]byte{{}, {1}, make([]byte, 11), response} {
			c.send(dropped)
		}
		for size, want := range map[int]int{4096: dns.RcodeSuccess, 4097: dns.RcodeFormatError, 9000: dns.RcodeFormatError} {
			c.send(paddedQuery(size))
			if got := c.receive().Rcode; got != want {
				t.Errorf("%s, %d bytes: rcode %d, want %d", network, size, got, want)
			}
		}
		c.check()
	}
}

func TestReadErrorsDoNotEndAUDPListener(t *testing.T) {
	logs, logWriter := io.Pipe()
	defer logs.Close()
	opts := newUpstream().options()
	opts.Logger = slog.New(slog.NewTextHandler(logWriter, nil))
	s := startServer(t, "127.0.0.1:0", opts)
	for _, udp := range s.sockets.udp {
		_ = udp.SetReadDeadline(aLongTimeAgo)
		_, _ = logs.Read(make([]byte, 1024)) // waits for the warning
		_ = udp.SetReadDeadline(time.Time{})
	}
	dial(t, "udp", s.Addrs()[0].String()).check()
}

func TestBurstGetsEveryReplyOnce(t *testing.T) {
	for name, wrap := range map[string]func(*net.UDPConn) (*udpio.Conn, error){"native": udpio.NewConn, "portable": udpio.NewPortableConn} {
		t.Run(name, func(t *testing.T) {
			udp, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback4.AsSlice()})
			if err != nil {
				t.Fatal(err)
			}
			conn, err := wrap(udp)
			if err != nil {
				t.Fatal(err)
			}
			s := newServer(&sockets{udp: []*net.UDPConn{udp}}, newUpstream().options())
			defer shutdown(t, s)
			c, want := dial(t, "udp", udp.LocalAddr().String()), map[string]bool{}
			for i := range 2*udpio.BatchSize + 1 {
				name := fmt.Sprintf("n%d.%s.", i, []string{"localhost", "example"}[i%2])
				want[name] = true
				c.send(query(name))
			}
			s.readers.Go(func() { s.serveUDP(conn) })
			for len(want) > 0 {
				name := c.receive().Question[0].Name
				if !want[name] {
					t.Fatalf("unexpected reply for %s", name)
				}
				delete(want, name)
			}
		})
	}
}

func TestLocalAnswerDoesNotAllocate(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the net package may allocate here")
	}
	for _, bind := range []string{"127.0.0.1:0", "0.0.0.0:0"} {
		port := startServer(t, bind, newUpstream().options()).Addrs()[0].AddrPort().Port()
		for network, msg := range map[string][]byte{"udp": query("localhost."), "tcp": dnstest.Frame(query("localhost."))} {
			c, buf := dial(t, network, fmt.Sprint("127.0.0.1:", port)), make([]byte, 512)
			// The race detector makes pools drop a quarter of what they get, so
			// take the best of several tries.
			least := 1.0
			for range 50 {
				least = min(least, testing.AllocsPerRun(1, func() {
					_, _ = c.Write(msg)
					if _, err := c.Read(buf); err != nil {
						t.Fatal(err)
					}
				}))
			}
			if least != 0 {
				t.Errorf("%s on %s allocates", network, bind)
			}
		}
	}
}

func TestShutdownFinishesTheQueriesInFlight(t *testing.T) {
	u := newUpstream()
	s := startServer(t, "127.0.0.1:0", u.options())
	addr := s.Addrs()[0].String()
	idle := dial(t, "tcp", addr)
	idle.check()
	var clients []client
	for _, network := range networks {
		c := dial(t, network, addr)
		c.send(query("slow." + network + ".example."))
		<-u.held
		clients = append(clients, c)
	}
	done := make(chan error)
	go func() { done <- s.Shutdown(t.Context()) }()
	if _, err := idle.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("idle connection: %v", err)
	}
	close(u.release)
	for i, c := range clients {
		c.expect("slow." + networks[i] + ".example.")
	}
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	u := newUpstream()
	defer close(u.release)
	s := startServer(t, "127.0.0.1:0", u.options())
	c := dial(t, "tcp", s.Addrs()[0].String())
	c.send(query("slow.example."))
	<-u.held
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Shutdown: %v", err)
	}
	if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the connection stays open: %v", err)
	}
}

type destinationFunc func()

func (f destinationFunc) sendReply([]byte, udpio.Peer) { f() }

func TestMissWorkersAreReusedAndEndWhenIdle(t *testing.T) {
	// The bubble fails the test if a worker outlives it.
	synctest.Test(t, func(t *testing.T) {
		r, p, delivered := newUpstream().options().Resolver, newMissPool(), 0
		for i := range 10 {
			_, miss := r.Resolve(nil, resolver.Request{Message: query(fmt.Sprintf("n%d.example.", i))})
			p.start(job{miss: miss, to: destinationFunc(func() { delivered++ })})
			synctest.Wait()
		}
		p.mu.Lock()
		if delivered != 10 || p.count != 1 {
			t.Errorf("%d replies from %d workers", delivered, p.count)
		}
		p.mu.Unlock()
		time.Sleep(2 * sweepInterval)
		synctest.Wait()
		if p.sweeper != nil {
			t.Error("the timer runs on")
		}
	})
}

// BenchmarkUDP includes the client, which keeps one batch in flight.
func BenchmarkUDP(b *testing.B) {
	for kind, name := range map[string]string{"local": "aa.localhost.", "miss": "aa.example."} {
		b.Run(kind, func(b *testing.B) {
			c := dial(b, "udp", startServer(b, "127.0.0.1:0", newUpstream().options()).Addrs()[0].String())
			conn, err := udpio.NewConn(c.Conn.(*net.UDPConn))
			if err != nil {
				b.Fatal(err)
			}
			queries := make([]udpio.Message, udpio.BatchSize)
			for i := range queries {
				queries[i].Data = query(fmt.Sprint(i, name))
			}
			r, w, due := udpio.NewReader(wire.UDPSize), new(udpio.Writer), 0
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if i%len(queries) != 0 {
					continue
				}
				err = w.Write(conn, queries)
				for due = len(queries); due > 0 && err == nil; {
					var replies []udpio.Message
					replies, err = r.Read(conn)
					due -= len(replies)
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
