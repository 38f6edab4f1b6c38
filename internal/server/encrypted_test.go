package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

var testCert = dnstest.DefaultCA().Issue("127.0.0.1")

func withCert(opts Options) Options {
	opts.Certificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return testCert, nil }
	return opts
}

func clientTLS(alpn ...string) *tls.Config {
	return &tls.Config{RootCAs: dnstest.DefaultCA().Pool(), ServerName: "127.0.0.1", NextProtos: alpn}
}

func hostPortOf(s *Server) string { return s.Addrs()[0].AddrPort().String() }

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
	t.Cleanup(cancel)
	return ctx
}

// eachScheme gives test a function that starts a listener of the scheme.
func eachScheme(t *testing.T, test func(t *testing.T, start func(Options) *Server)) {
	t.Parallel()
	for _, scheme := range []string{"tls", "https", "h3", "quic"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, func(opts Options) *Server { return startServer(t, scheme+"://127.0.0.1:0", withCert(opts)) })
		})
	}
}

// connect returns a function that asks s through our own transport.
func connect(t *testing.T, s *Server) func(name string) *dns.Msg {
	addr, err := transport.ParseAddress(s.Addrs()[0].String())
	if err != nil {
		t.Fatal(err)
	}
	up, err := transport.New(addr, transport.Options{Roots: dnstest.Roots()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { up.Close() })
	return func(name string) *dns.Msg {
		reply, err := up.Exchange(testContext(t), dnstest.Pack(dnstest.NewQuery(name, dns.TypeTXT).SetEdns0(1232, false)))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			return &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: -1}}
		}
		return dnstest.Unpack(reply)
	}
}

func TestOwnTransportsGetPaddedAnswersOfAnySize(t *testing.T) {
	eachScheme(t, func(t *testing.T, start func(Options) *Server) {
		opts := newUpstream().options()
		opts.OnPacket = func(client netip.AddrPort, sent bool, msg []byte) {
			if client.Addr() != loopback4 || client.Port() == 0 || sent && len(msg)%468 != 0 {
				t.Errorf("%d bytes for %v", len(msg), client)
			}
		}
		ask := connect(t, start(opts))
		if m := ask("big.example."); m.Truncated || len(m.Answer) != 1 {
			t.Errorf("got %v", m.MsgHdr)
		}
		var wg sync.WaitGroup
		for _, name := range []string{"localhost.", "relayed.example."} {
			for range 8 {
				wg.Go(func() {
					for range maxStreams / 8 { // so that streams must be given back
						if m := ask(name); m.Rcode != dns.RcodeSuccess {
							t.Errorf("got %v", m)
							return
						}
					}
				})
			}
		}
		wg.Wait()
	})
}

func TestAccessRulesSeeThePeer(t *testing.T) {
	eachScheme(t, func(t *testing.T, start func(Options) *Server) {
		r := resolver.New(resolver.Options{Upstream: newUpstream(), Allow: func(a netip.Addr) bool { return a != loopback4 }})
		if m := connect(t, start(Options{Resolver: r}))("a.example."); m.Rcode != dns.RcodeRefused {
			t.Errorf("got %v", m)
		}
	})
}

func TestShutdownFinishesEncryptedQueries(t *testing.T) {
	eachScheme(t, func(t *testing.T, start func(Options) *Server) {
		up := newUpstream()
		s := start(up.options())
		ask := connect(t, s)
		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() {
			if m := ask("slow.big.example."); len(m.Answer) != 1 {
				t.Errorf("got %v", m)
			}
		})
		<-up.held
		wg.Go(func() { shutdown(t, s) })
		<-s.stopping
		close(up.release)
	})
}

func TestSilentConnectionsStarveNoEncryptedClient(t *testing.T) {
	eachScheme(t, func(t *testing.T, start func(Options) *Server) {
		s := start(newUpstream().options())
		s.conns.mu.Lock()
		s.conns.limit = 1
		s.conns.mu.Unlock()
		var awaitClose func() error
		if a := s.Addrs()[0]; a.UsesTCP() {
			conn := dial(t, "tcp", hostPortOf(s))
			awaitClose = func() error { _, err := io.ReadAll(conn); return err }
		} else {
			conn := dialQUIC(t, s)
			// The client's handshake ends before the server's.
			dnstest.Eventually(t, "the server has the connection", func() bool { return s.countConns() > 0 })
			awaitClose = func() error { _, err := closeCode(t, conn); return err }
		}
		if m := connect(t, s)("a.example."); m.Rcode != dns.RcodeSuccess {
			t.Errorf("got %v", m)
		}
		if err := awaitClose(); err != nil {
			t.Errorf("the silent connection: %v", err)
		}
	})
}

func (s *Server) countConns() int {
	s.conns.mu.Lock()
	defer s.conns.mu.Unlock()
	return len(s.conns.conns)
}

func TestTLSNeedsNoALPNButVersion12(t *testing.T) {
	s := startServer(t, "tls://127.0.0.1:0", withCert(newUpstream().options()))
	for version, want := range map[uint16]bool{tls.VersionTLS11: false, tls.VersionTLS12: true} {
		config := clientTLS()
		config.MinVersion, config.MaxVersion = version, version
		conn := tls.Client(dial(t, "tcp", hostPortOf(s)).Conn, config)
		if err := conn.Handshake(); (err == nil) != want {
			t.Errorf("%s: %v", tls.VersionName(version), err)
		} else if want {
			client{conn, t}.check()
		}
	}
}

func TestSessionsEndWhenIdleButNotWhileBusy(t *testing.T) {
	withPipes(t, maxConns, func(t *testing.T, p *pipeServer) {
		hungUp := make(chan struct{})
		c := p.newSession(p.Addr(), sync.OnceFunc(func() { close(hungUp) }))
		defer c.ended()
		start := time.Now()
		c.answer(netip.AddrPortFrom(loopback4, 1), "", query("localhost."), func([]byte) { time.Sleep(time.Minute) })
		<-hungUp
		if got := time.Since(start); got != time.Minute+encryptedIdleTimeout+linger {
			t.Errorf("closed after %v", got)
		}
	})
}

func TestStreamsAreBoundedButAFewGuaranteed(t *testing.T) {
	withPipes(t, maxConns, func(t *testing.T, p *pipeServer) {
		for _, want := range []int{maxAllStreams, guaranteedStreams} {
			c := p.newSession(p.Addr(), func() {})
			defer c.ended()
			got := 0
			for ; got <= want && c.openStream(); got++ {
				defer c.closeStream()
			}
			if got != want {
				t.Errorf("%d streams, want %d", got, want)
			}
		}
	})
}

func TestHandshakesAreBoundedForEachClient(t *testing.T) {
	table := &handshakeTable{perClient: map[netip.Addr]int{}}
	begin := func(host byte) (context.Context, error) {
		return table.begin(t.Context(), &quic.ClientInfo{RemoteAddr: &net.UDPAddr{IP: net.IP{10, 0, 0, host}}, AddrVerified: true})
	}
	for range retryHandshakes {
		if _, err := begin(1); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := begin(1); !errors.Is(err, errTooManyHandshakes) || !table.isBusy(nil) {
		t.Errorf("one too many: %v", err)
	}
	ctx, err := begin(2)
	if err != nil {
		t.Fatal(err)
	}
	if endHandshake(ctx); table.count != retryHandshakes {
		t.Errorf("%d handshakes", table.count)
	}
}

func TestEncryptedListenErrorsNameTheCause(t *testing.T) {
	opts := withCert(newUpstream().options())
	taken := startServer(t, "quic://127.0.0.1:0", opts).Addrs()[0].String()
	for list, want := range map[string]string{
		"tls://127.0.0.1:443 https://127.0.0.1": "TCP port 443",
		"127.0.0.1:853 quic://localhost":        "UDP port 853",
		taken:                                   "cannot listen on " + taken,
	} {
		if _, err := Listen(parseAll(t, list), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", list, err, want)
		}
	}
	if _, err := Listen(parseAll(t, "tls://127.0.0.1:0"), newUpstream().options()); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("without a certificate: %v", err)
	}
}
