package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

func bareReply(code int) dnstest.Handler {
	return dnstest.Edit(dnstest.Rcode(code), func(m *dns.Msg) { m.Question, m.Extra = nil, nil })
}

func onlyWithoutEDNS(otherwise dnstest.Handler) dnstest.Handler {
	return func(q *dnstest.Query) {
		if q.Msg.IsEdns0() != nil {
			otherwise(q)
		} else {
			dnstest.Echo(q)
		}
	}
}

func overUDP(h, otherwise dnstest.Handler) dnstest.Handler {
	return func(q *dnstest.Query) {
		if q.Network == "udp" {
			h(q)
		} else {
			otherwise(q)
		}
	}
}

func bareTC(questions byte) dnstest.Handler {
	return func(q *dnstest.Query) {
		q.ReplyRaw([]byte{q.Raw[0], q.Raw[1], 0x80 | exchange.TruncatedBit, 0, 0, questions, 0, 0, 0, 0, 0, 0})
	}
}

func TestUDPSaysWhyItNeededTCP(t *testing.T) {
	t.Parallel()
	noTCP := Options{Dial: func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
		if network == "tcp" {
			return nil, errors.New("port closed")
		}
		return new(net.Dialer).DialContext(ctx, network, addr.String())
	}}
	for _, c := range []struct {
		handler dnstest.Handler
		want    string
	}{
		{dnstest.Truncate(dnstest.Echo), "too large for UDP, and TCP failed (port closed)"},
		{bareTC(0), "too large for UDP, and TCP failed (port closed)"},
		{missingRecord, "malformed, and TCP failed (port closed)"},
	} {
		u := openUpstream(t, dnstest.Start(t, dnstest.UDP, c.handler).URL(), noTCP)
		if err := askWithin(dnstest.Timeout, u, "a.test."); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestUDPGetsPastFaults(t *testing.T) {
	t.Parallel()
	forged := dnstest.Answer("@ 60 A 192.0.2.66")
	thenEcho := func(h dnstest.Handler) dnstest.Handler { return dnstest.All(h, dnstest.Echo) }
	for name, handler := range map[string]dnstest.Handler{
		"wrong ID":                       thenEcho(dnstest.WrongID(forged)),
		"wrong question":                 thenEcho(dnstest.WrongQuestion(forged)),
		"bare NXDOMAIN":                  thenEcho(bareReply(dns.RcodeNameError)),
		"garbage":                        thenEcho(func(q *dnstest.Query) { q.ReplyRaw(nil); q.ReplyRaw(q.Raw[:5]); q.ReplyRaw(q.Raw) }),
		"duplicates":                     dnstest.Duplicate(dnstest.Echo),
		"loss":                           dnstest.Sequence(dnstest.Drop, dnstest.Echo),
		"truncation":                     dnstest.Truncate(dnstest.Echo),
		"bare TC":                        overUDP(bareTC(0), dnstest.Echo),
		"bare TC that counts a question": overUDP(bareTC(1), dnstest.Echo),
		"missing record":                 overUDP(missingRecord, dnstest.Echo),
		"FORMERR":                        onlyWithoutEDNS(withoutOPT(dnstest.Rcode(dns.RcodeFormatError))),
		"bare FORMERR":                   onlyWithoutEDNS(bareReply(dns.RcodeFormatError)),
		"huge datagram": dnstest.Edit(dnstest.Echo, func(m *dns.Msg) {
			m.Extra = append(m.Extra, dnstest.RR("x. 1 TXT "+strings.Repeat(strings.Repeat("x", 200)+" ", 15)))
		}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := openUpstream(t, dnstest.Start(t, dnstest.UDP, handler).URL(), Options{})
			wantEcho(t, u, "a.test.")
			wantEcho(t, u, "b.test.")
		})
	}
}

func TestUDPErrorWithoutAQuestionFailsTheAttempt(t *testing.T) {
	u := openUpstream(t, dnstest.Start(t, dnstest.UDP, bareReply(dns.RcodeRefused)).URL(), Options{})
	if err := askWithin(dnstest.Timeout, u, "a.test."); !errors.Is(err, exchange.RcodeError(wire.Refused)) || !u.health.isHealthy() {
		t.Errorf("error %v, healthy %v", err, u.health.isHealthy())
	}
}

func TestUDPClosedPortFailsAtOnce(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("package net turns off ICMP errors on Windows")
	}
	server := dnstest.Start(t, dnstest.UDP, nil)
	u := openUpstream(t, server.URL(), Options{})
	server.Stop()
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if err := askWithin(dnstest.Timeout, u, "a.test."); !errors.Is(err, syscall.ECONNREFUSED) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func TestUDPCloseEndsExchanges(t *testing.T) {
	server := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
	u := openUpstream(t, server.URL(), Options{})
	server.SetHandler(func(*dnstest.Query) { u.Close() })
	for range 2 {
		if err := askWithin(dnstest.Timeout, u, "a.test."); !errors.Is(err, net.ErrClosed) {
			t.Error(err)
		}
	}
}

func TestUDPNeedsARealSocket(t *testing.T) {
	u := openUpstream(t, "192.0.2.1", Options{Dial: func(context.Context, string, netip.AddrPort) (net.Conn, error) {
		conn, _ := net.Pipe()
		return conn, nil
	}})
	if err := askWithin(dnstest.Timeout, u, "a.test."); err == nil || !strings.Contains(err.Error(), "*net.UDPConn") {
		t.Error(err)
	}
}

// BenchmarkUDPGroup keeps 128 queries in flight. Its time includes the server's.
func BenchmarkUDPGroup(b *testing.B) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		b.Fatal(err)
	}
	defer socket.Close()
	conn, err := udpio.NewConn(socket)
	if err != nil {
		b.Fatal(err)
	}
	go func() {
		reader, writer := udpio.NewReader(512), new(udpio.Writer)
		for batch, err := reader.Read(conn); err == nil; batch, err = reader.Read(conn) {
			for _, m := range batch {
				m.Data[2], m.Data[3] = 0x81, 0x80 // QR, RD and RA
			}
			_ = writer.Write(conn, batch)
		}
	}()
	u := openUpstream(b, socket.LocalAddr().String(), Options{})
	group, query := NewGroup([]Transport{u, u}, GroupOptions{}), dnstest.PackQuery("a.test.", dns.TypeA)
	b.ReportAllocs()
	b.SetParallelism(max(1, 128/runtime.GOMAXPROCS(0)))
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, err := group.Exchange(context.Background(), query); err != nil {
				b.Error(err)
			}
		}
	})
}

// missingRecord counts one more record in its header than it sends.
func missingRecord(q *dnstest.Query) {
	reply := dnstest.Pack(dnstest.NewReply(q.Msg))
	reply[wire.HeaderSize-1]++
	q.ReplyRaw(reply)
}
