package server

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/resolver"
)

var loopback4 = netip.MustParseAddr("127.0.0.1")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// An upstream answers at once, but holds names that start with "slow" until
// release is closed. Names that start with "big" get about 50 KB.
type upstream struct {
	held    chan struct{} // gets a value for each query that is held
	release chan struct{}
}

func newUpstream() *upstream {
	return &upstream{held: make(chan struct{}, 1000), release: make(chan struct{})}
}

func (u *upstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	if bytes.Contains(query, []byte("slow")) {
		u.held <- struct{}{}
		select {
		case <-u.release:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if bytes.Contains(query, []byte("big")) {
		q := dnstest.Unpack(query)
		text := strings.Repeat(` "`+strings.Repeat("x", 250)+`"`, 200)
		return dnstest.Pack(dnstest.NewReply(q, q.Question[0].Name+" 60 TXT"+text)), nil
	}
	reply := bytes.Clone(query)
	reply[2] |= 0x80 // QR
	reply[3] |= 0x80 // RA, without which an empty reply is a failure
	return reply, nil
}

func (*upstream) Close() error { return nil }

func (u *upstream) options() Options {
	return Options{Resolver: resolver.New(resolver.Options{Upstream: u, Timeout: dnstest.Timeout})}
}

func parseAll(t testing.TB, list string) (addrs []listen.Address) {
	t.Helper()
	for s := range strings.FieldsSeq(list) {
		a, err := listen.ParseAddress(s)
		if err != nil {
			t.Fatal(err)
		}
		addrs = append(addrs, a)
	}
	return addrs
}

func startServer(t testing.TB, list string, opts Options) *Server {
	t.Helper()
	s, err := Listen(parseAll(t, list), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { shutdown(t, s) })
	return s
}

func shutdown(t testing.TB, s *Server) {
	if err := s.Shutdown(context.Background()); err != nil {
		t.Error(err)
	}
}

// A client frames its messages unless it speaks UDP.
type client struct {
	net.Conn
	t testing.TB
}

func dial(t testing.TB, network, addr string) client {
	t.Helper()
	return dialWith(t, new(net.Dialer), network, addr)
}

func dialWith(t testing.TB, d *net.Dialer, network, addr string) client {
	t.Helper()
	conn, err := d.Dial(network, addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(dnstest.Timeout))
	return client{conn, t}
}

func (c client) send(msg []byte) {
	c.t.Helper()
	if _, udp := c.Conn.(*net.UDPConn); !udp {
		msg = dnstest.Frame(msg)
	}
	if _, err := c.Write(msg); err != nil {
		c.t.Fatal(err)
	}
}

func (c client) receive() *dns.Msg {
	c.t.Helper()
	msg, err := (&dns.Conn{Conn: c.Conn}).ReadMsg()
	if err != nil {
		c.t.Fatal(err)
	}
	return msg
}

func query(name string) []byte { return dnstest.PackQuery(name, dns.TypeA) }

func (c client) expect(name string) {
	c.t.Helper()
	if m := c.receive(); m.Rcode != dns.RcodeSuccess || m.Question[0].Name != name {
		c.t.Fatalf("want an answer for %s, got\n%v", name, m)
	}
}

// check asks for a local answer and for a relayed one, which leave by different ways.
func (c client) check() {
	c.t.Helper()
	for _, name := range []string{"localhost.", "relayed.example."} {
		c.send(query(name))
		c.expect(name)
	}
}

var networks = []string{"udp", "tcp"}
