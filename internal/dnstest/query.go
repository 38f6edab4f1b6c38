package dnstest

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"github.com/miekg/dns"
)

// ContentType is the media type of DNS over HTTPS.
const ContentType = "application/dns-message"

// A Query is one message that a server received. Its fields are read-only.
// Its methods may be called from any goroutine, after the handler has returned
// too: hold queries with [Drop], get them from [Server.WaitQueries], and answer
// them in any order. Replies to a client that has gone are discarded.
type Query struct {
	Seq     int    // 0 for the server's first query
	Raw     []byte // as received
	Msg     *dns.Msg
	From    netip.AddrPort
	Network string // "udp", "tcp" or "quic"
	Time    time.Time
	Conn    *Conn         // nil over UDP
	HTTP    *http.Request // nil unless DoH; its body is Raw

	ctx    context.Context
	stream uint32                   // HTTP/2 only
	abort  func()                   // resets the stream; QUIC only
	send   func(msg []byte)         // set unless DoH
	answer func(response *Response) // set for DoH
}

// A Response is a whole HTTP response.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Name returns the name asked, with its final dot, or "" if there is no question.
func (q *Query) Name() string {
	if len(q.Msg.Question) == 0 {
		return ""
	}
	return q.Msg.Question[0].Name
}

// Done is closed when the query's connection ends or the server stops.
// A handler that blocks must watch it.
func (q *Query) Done() <-chan struct{} { return q.ctx.Done() }

// Reply sends m whole, whatever its size. It panics if m cannot be packed.
func (q *Query) Reply(m *dns.Msg) { q.ReplyRaw(Pack(m)) }

// ReplyRaw sends msg as a DNS message. Over HTTP and QUIC, only the first reply counts.
func (q *Query) ReplyRaw(msg []byte) {
	if q.HTTP == nil {
		q.send(msg)
		return
	}
	q.ReplyHTTP(Response{Status: http.StatusOK, Header: http.Header{"Content-Type": {ContentType}}, Body: msg})
}

// ReplyHTTP sends r. It panics unless the query came over HTTP.
func (q *Query) ReplyHTTP(r Response) {
	if q.HTTP == nil {
		panic(fmt.Sprintf("dnstest: HTTP response to a query over plain %s", q.Network))
	}
	q.answer(&r)
}

// filtered returns a copy of q whose DNS replies pass through f on their way to q.
func (q *Query) filtered(f func(msg []byte)) *Query {
	inner := *q
	inner.send = f
	inner.answer = func(r *Response) { f(r.Body) }
	return &inner
}

// dispatch records q and hands it to the handler. A message that cannot be
// unpacked is handed on with the parts that could.
func (s *Server) dispatch(q *Query) {
	q.Time = time.Now()
	q.Msg = new(dns.Msg)
	_ = q.Msg.Unpack(q.Raw)
	if c := q.Conn; c != nil {
		q.From, q.Network, q.ctx = c.From, "tcp", c.ctx
		if _, ok := c.link.(*quicLink); ok {
			q.Network = "quic"
		}
	}
	// Loaded first, so that a test that sees the query may change the handler for the next.
	handler := *s.handler.Load()
	s.history.record(func(stats *Stats) {
		q.Seq = stats.Queries
		stats.Queries++
		if !s.opts.NoHistory {
			s.history.queries = append(s.history.queries, q)
		}
	})
	s.running.Go(func() { handler(q) })
}
