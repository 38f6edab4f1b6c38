package dnstest

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"golang.org/x/net/http2"
)

// A client reaches a server with the standard library's HTTP or with miekg/dns.
type client struct {
	server *Server
	http   *http.Transport
}

func newClient(t *testing.T, s *Server) *client {
	transport := &http.Transport{
		ForceAttemptHTTP2: true,
		TLSClientConfig:   &tls.Config{RootCAs: DefaultCA().Pool(), ClientSessionCache: tls.NewLRUClientSessionCache(1)},
		HTTP2:             &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 16},
	}
	t.Cleanup(transport.CloseIdleConnections)
	return &client{s, transport}
}

type page struct {
	Response
	major int
}

func (c *client) post(ctx context.Context) (page, error) {
	req := must(http.NewRequestWithContext(ctx, http.MethodPost, c.server.URL(), bytes.NewReader(PackQuery("a.test", dns.TypeA))))
	req.Header.Set("Content-Type", ContentType)
	resp, err := c.http.RoundTrip(req)
	if err != nil {
		return page{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return page{Response{resp.StatusCode, resp.Header, body}, resp.ProtoMajor}, err
}

func (c *client) ask(ctx context.Context) (*dns.Msg, error) {
	switch c.server.Protocol() {
	case DoQ, DoH3:
		return c.askOverQUIC(ctx)
	case DoH, DoH1:
		p, err := c.post(ctx)
		if err != nil {
			return nil, err
		}
		return Unpack(p.Body), nil
	}
	plain := dns.Client{Net: string(c.server.Protocol()), Timeout: Timeout}
	if c.server.Protocol() == DoT {
		plain.Net, plain.TLSConfig = "tcp-tls", c.tlsConfig("dot")
	}
	conn, err := plain.DialContext(ctx, c.server.Addr().String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := plain.ExchangeWithConn(NewQuery("a.test", dns.TypeA), conn)
	return reply, err
}

func (c *client) tlsConfig(alpn string) *tls.Config {
	config := c.http.TLSClientConfig.Clone()
	config.NextProtos = []string{alpn}
	return config
}

func (c *client) askOverQUIC(ctx context.Context) (*dns.Msg, error) {
	conn, err := quic.DialAddr(ctx, c.server.Addr().String(), c.tlsConfig(c.server.tls.NextProtos[0]), nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.CloseWithError(0, "") }()
	query := PackQuery("a.test", dns.TypeA)
	clear(query[:2])
	var reply []byte
	if c.server.Protocol() == DoQ {
		stream := must(conn.OpenStream())
		_, _ = stream.Write(Frame(query))
		_ = stream.Close()
		reply, err = ReadFrame(stream)
	} else {
		req := must(http.NewRequestWithContext(ctx, http.MethodPost, "https://"+Hostname, bytes.NewReader(query)))
		req.Header.Set("Content-Type", ContentType)
		var resp *http.Response
		if resp, err = new(http3.Transport).NewClientConn(conn).RoundTrip(req); err == nil {
			defer resp.Body.Close()
			reply, err = io.ReadAll(resp.Body)
		}
	}
	if err != nil {
		return nil, err
	}
	return Unpack(reply), nil
}

func (c *client) wantAnswer(t *testing.T) {
	t.Helper()
	reply, err := c.ask(t.Context())
	if err != nil || len(reply.Answer) != 1 || reply.Answer[0].(*dns.A).A.String() != EchoIPv4 {
		t.Fatalf("got %v, %v; want the echo address", reply, err)
	}
}

// wantSilence asks, and gives up once the server has swallowed the query.
func (c *client) wantSilence(t *testing.T) {
	t.Helper()
	before := c.server.Stats()
	ctx, cancel := context.WithTimeout(t.Context(), Timeout)
	defer cancel()
	go func() {
		_ = c.server.Wait(ctx, func(s Stats) bool { return s.Ignored > before.Ignored })
		cancel()
	}()
	reply, err := c.ask(ctx)
	if after := c.server.Stats(); err == nil || after.Queries != before.Queries || after.Ignored == before.Ignored {
		t.Fatalf("got %v, %v with %+v; want silence", reply, err, after)
	}
}

func over(t *testing.T, protocols []Protocol, test func(*testing.T, *Server, *client)) {
	t.Parallel()
	for _, protocol := range protocols {
		t.Run(string(protocol), func(t *testing.T) {
			s := Start(t, protocol, nil)
			test(t, s, newClient(t, s))
		})
	}
}

func TestAnswersAndRecords(t *testing.T) {
	over(t, Protocols, func(t *testing.T, s *Server, c *client) {
		c.wantAnswer(t)
		q := s.WaitQueries(t, 1)[0]
		if q.Name() != "a.test." || !q.From.Addr().IsLoopback() || (q.HTTP != nil) != strings.HasSuffix(s.URL(), "/dns-query") {
			t.Errorf("recorded %+v", q)
		}
	})
}

func TestComesBackOnTheSamePort(t *testing.T) {
	over(t, Protocols, func(t *testing.T, s *Server, c *client) {
		c.wantAnswer(t)
		if err := s.Restart(); err != nil {
			t.Fatal(err)
		}
		c.http.CloseIdleConnections()
		c.wantAnswer(t)
		if stats := s.Stats(); stats.Queries != 2 || (stats.Resumed == 1) != (s.tls != nil) {
			t.Errorf("stats = %+v", stats)
		}
	})
}

func TestSilentServer(t *testing.T) {
	over(t, Protocols, func(t *testing.T, s *Server, c *client) {
		s.SetSilent(true)
		c.wantSilence(t)
		s.SetSilent(false)
		newClient(t, s).wantAnswer(t)
	})
}

func TestSilentConnectionsSpareNewOnes(t *testing.T) {
	over(t, []Protocol{DoH}, func(t *testing.T, s *Server, c *client) {
		c.wantAnswer(t)
		s.SilenceConns()
		c.wantSilence(t)
		newClient(t, s).wantAnswer(t)
	})
}

func TestBrokenConnections(t *testing.T) {
	over(t, []Protocol{TCP, DoH, DoH1, DoT, DoQ, DoH3}, func(t *testing.T, s *Server, _ *client) {
		for i, fault := range []Handler{Close, Reset} {
			s.SetHandler(fault)
			if reply, err := newClient(t, s).ask(t.Context()); err == nil {
				t.Errorf("fault %d: got %v", i, reply)
			}
			s.WaitClosed(t, i+1)
		}
	})
}

func TestGoAwayMovesTheClientToANewConnection(t *testing.T) {
	over(t, []Protocol{DoH}, func(t *testing.T, s *Server, c *client) {
		s.SetHandler(Sequence(Echo, GoAway, Echo))
		c.wantAnswer(t)
		c.wantAnswer(t)
		if queries := s.Queries(); len(queries) != 3 || queries[2].Conn.Seq != 1 {
			t.Errorf("stats = %+v", s.Stats())
		}
	})
}

func TestResetStreamSparesTheConnection(t *testing.T) {
	over(t, []Protocol{DoH}, func(t *testing.T, s *Server, c *client) {
		s.SetHandler(Sequence(ResetStream(http2.ErrCodeInternal), Echo))
		_, err := c.ask(t.Context())
		if reset, ok := errors.AsType[http2.StreamError](err); !ok || reset.Code != http2.ErrCodeInternal {
			t.Errorf("got %v, want a stream error", err)
		}
		c.wantAnswer(t)
		if stats := s.Stats(); stats.Opened != 1 {
			t.Errorf("stats = %+v", stats)
		}
	})
}

func TestStreamLimit(t *testing.T) {
	t.Parallel()
	s := StartWith(t, Options{Protocol: DoH, MaxStreams: 1, Handler: Sequence(Echo, Reorder(2, Echo))})
	c := newClient(t, s)
	c.wantAnswer(t)
	held := make(chan error)
	go func() {
		_, err := c.ask(t.Context())
		held <- err
	}()
	s.WaitQueries(t, 2)
	c.wantAnswer(t)
	if err := <-held; err != nil || s.Stats().Opened != 2 {
		t.Errorf("got %v with %+v, want a second connection", err, s.Stats())
	}
}

func TestHTTPResponses(t *testing.T) {
	over(t, []Protocol{DoH, DoH1}, func(t *testing.T, s *Server, c *client) {
		huge := func(q *Query) { q.ReplyRaw(make([]byte, 1<<20)) }
		for _, tt := range []struct {
			handler         Handler
			status, minSize int
			key, value      string
		}{
			{HTTPStatus(503), 503, 1, "Content-Type", "text/plain"},
			{HTML, 200, 1, "Content-Type", "text/html; charset=utf-8"},
			{Redirect("/other"), 307, 0, "Location", "/other"},
			{WithHeader("Age", "7", Duplicate(Echo)), 200, 12, "Age", "7"},
			{huge, 200, 1 << 20, "Content-Type", ContentType},
		} {
			s.SetHandler(tt.handler)
			p, err := c.post(t.Context())
			if err != nil || p.Status != tt.status || p.Header.Get(tt.key) != tt.value ||
				len(p.Body) < tt.minSize || (p.major == 2) != (s.Protocol() == DoH) {
				t.Errorf("got HTTP/%d %d %v, %d bytes, %v; want %+v", p.major, p.Status, p.Header, len(p.Body), err, tt)
			}
		}
	})
}

func TestFalseReplies(t *testing.T) {
	t.Parallel()
	s := Start(t, UDP, All(WrongID(Echo), WrongQuestion(Echo), Duplicate(Truncate(Echo))))
	conn := must(dns.Dial("udp", s.Addr().String()))
	defer conn.Close()
	query := NewQuery("a.test", dns.TypeA)
	if err := errors.Join(conn.SetDeadline(time.Now().Add(Timeout)), conn.WriteMsg(query)); err != nil {
		t.Fatal(err)
	}
	for i, want := range [][3]bool{{false, true, false}, {true, false, false}, {true, true, true}, {true, true, true}} {
		m := must(conn.ReadMsg())
		if got := [3]bool{m.Id == query.Id, m.Question[0] == query.Question[0], m.Truncated}; got != want {
			t.Errorf("reply %d: same ID, same question, TC = %v, want %v", i, got, want)
		}
	}
}
