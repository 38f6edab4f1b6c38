package server

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// A pipeServer serves in-memory connections, so that a test can use fake time.
type pipeServer struct {
	*Server
	*upstream
	t        *testing.T
	incoming chan net.Conn // nil makes Accept fail
	close    func()
}

func (p *pipeServer) Accept() (net.Conn, error) {
	if conn := <-p.incoming; conn != nil {
		return conn, nil
	}
	return nil, errNoFiles
}
func (p *pipeServer) Close() error   { p.close(); return nil }
func (p *pipeServer) Addr() net.Addr { return new(net.TCPAddr) }

type pipeConn struct {
	net.Conn
	from net.Addr
}

func (c pipeConn) RemoteAddr() net.Addr { return c.from }

func (p *pipeServer) dial(host byte) client {
	near, far := net.Pipe()
	p.incoming <- pipeConn{far, net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, host}), 1))}
	time.Sleep(time.Millisecond)
	return client{near, p.t}
}

func withPipes(t *testing.T, limit int, test func(*testing.T, *pipeServer)) {
	synctest.Test(t, func(t *testing.T) {
		p := &pipeServer{upstream: newUpstream(), t: t, incoming: make(chan net.Conn)}
		p.close = sync.OnceFunc(func() { close(p.incoming) })
		p.Server = newServer(&sockets{tcp: []tcpSocket{{p, listen.Plain}}}, p.options())
		p.conns.limit = limit
		p.readers.Go(func() { p.serveTCP(p, listen.Plain) })
		defer func() {
			shutdown(t, p.Server)
			if n := p.conns.unsentBytes.Load(); n != 0 && n != maxAllUnsent || len(p.conns.perClient) != 0 {
				t.Errorf("left behind: %d bytes, clients %v", n, p.conns.perClient)
			}
		}()
		test(t, p)
	})
}

func (c client) expectClosedAfter(want time.Duration) {
	c.t.Helper()
	start := time.Now()
	_, err := c.Read(make([]byte, 1))
	if got := time.Since(start).Round(time.Second); !errors.Is(err, io.EOF) || got != want {
		c.t.Errorf("%v after %v, want EOF after %v", err, got, want)
	}
}

func TestRepliesLeaveAsTheyFinishAndSurviveAHalfClose(t *testing.T) {
	u := newUpstream()
	c := dial(t, "tcp", startServer(t, "127.0.0.1:0", u.options()).Addrs()[0].String())
	c.send(query("slow.example."))
	c.check()
	c.send(query("localhost."))
	if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	c.expect("localhost.")
	close(u.release)
	c.expect("slow.example.")
	if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("after the last reply: %v", err)
	}
}

func TestBytesMayArriveInAnyPieces(t *testing.T) {
	withPipes(t, maxConns, func(_ *testing.T, p *pipeServer) {
		c, frame := p.dial(1), dnstest.Frame(query("localhost."))
		_, _ = c.Write(slices.Concat(frame, frame[:3]))
		c.expect("localhost.") // not held back for the rest of the next query
		for _, b := range frame[3:] {
			_, _ = c.Write([]byte{b})
		}
		c.expect("localhost.")
	})
}

func TestIdleAndSlowConnectionsAreClosed(t *testing.T) {
	withPipes(t, maxConns, func(_ *testing.T, p *pipeServer) {
		p.dial(1).expectClosedAfter(idleTimeout)

		c := p.dial(1)
		for range 3 {
			time.Sleep(idleTimeout - time.Second)
			c.check()
		}
		c.send(nil) // neither a dropped message nor part of a query buys time
		for _, b := range dnstest.Frame(query("localhost."))[:4] {
			time.Sleep(time.Second)
			_, _ = c.Write([]byte{b})
		}
		c.send(nil)
		c.expectClosedAfter(idleTimeout - 4*time.Second)
	})
}

func TestClientThatDoesNotReadBlocksNoOne(t *testing.T) {
	withPipes(t, maxConns, func(t *testing.T, p *pipeServer) {
		deaf, sent, start := p.dial(1), 0, time.Now()
		deaf.send(query("relayed.example."))
		synctest.Wait()
		p.dial(2).check()
		for frame := dnstest.Frame(query("localhost.")); sent < maxUnsent; sent += len(frame) {
			if _, err := deaf.Write(frame); err != nil {
				break
			}
		}
		if got := time.Since(start).Round(time.Second); sent >= maxUnsent || got != writeTimeout {
			t.Errorf("took %d bytes of queries, and closed after %v", sent, got)
		}
	})
}

func TestUnreadRepliesAreBounded(t *testing.T) {
	withPipes(t, maxConns, func(_ *testing.T, p *pipeServer) {
		p.conns.unsentBytes.Store(maxAllUnsent)
		c := p.dial(1)
		for range 4 {
			c.send(dnstest.PackQuery("slow.big.example.", dns.TypeTXT))
		}
		synctest.Wait()
		close(p.release)
		synctest.Wait()
		c.expectClosedAfter(0)
		p.dial(2).check()
	})
}

func TestStuckMissesDoNotHoldUpTheirConnection(t *testing.T) {
	withPipes(t, maxConns, func(_ *testing.T, p *pipeServer) {
		const stuck = 300
		c := p.dial(1)
		for i := range stuck {
			c.send(query(fmt.Sprintf("slow%d.example.", i)))
		}
		c.check()
		close(p.release)
		for range stuck {
			c.receive()
		}
	})
}

func TestLongestIdleConnectionMakesRoom(t *testing.T) {
	withPipes(t, 3, func(_ *testing.T, p *pipeServer) {
		busy := p.dial(1)
		busy.send(query("slow.example."))
		recent, idle := p.dial(2), p.dial(3)
		recent.check()
		p.dial(4).check()
		idle.expectClosedAfter(0)
		recent.check()
		close(p.release)
		busy.expect("slow.example.")
	})
}

func TestGreedyClientStarvesNoOther(t *testing.T) {
	withPipes(t, 16, func(_ *testing.T, p *pipeServer) {
		modest := p.dial(1)
		for range 50 {
			p.dial(2).send(query("slow.example."))
		}
		modest.check()
		p.dial(3).check()
	})
}

func TestAcceptErrorsNeitherEndNorSpinAListener(t *testing.T) {
	withPipes(t, maxConns, func(t *testing.T, p *pipeServer) {
		idle, start := p.dial(1), time.Now()
		for range 20 {
			p.incoming <- nil
		}
		idle.expectClosedAfter(0) // gave up its file descriptor
		p.dial(2).check()
		if took := time.Since(start); took < time.Second || took >= idleTimeout {
			t.Errorf("20 failures took %v", took)
		}
	})
}
