package dnstest

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/http2"
)

// A Handler deals with one query, on a goroutine of its own.
// A query that gets no reply is lost.
type Handler func(*Query)

// Echo replies with [EchoReply].
func Echo(q *Query) { q.Reply(EchoReply(q.Msg)) }

// Answer replies to any question with records, as [NewReply] takes them.
func Answer(records ...string) Handler {
	return func(q *Query) { q.Reply(NewReply(q.Msg, records...)) }
}

// Rcode replies with code and no records.
func Rcode(code int) Handler {
	return func(q *Query) {
		m := NewReply(q.Msg)
		m.Rcode = code
		q.Reply(m)
	}
}

// Drop loses the query.
func Drop(*Query) {}

// Sequence gives the first query to the first handler, the second to the second,
// and so on. The last handler takes all the rest.
func Sequence(handlers ...Handler) Handler {
	var calls atomic.Int64
	return func(q *Query) { handlers[min(int(calls.Add(1)), len(handlers))-1](q) }
}

// All gives each query to every handler in turn. All(WrongID(Echo), Echo)
// sends a false reply and then the true one.
func All(handlers ...Handler) Handler {
	return func(q *Query) {
		for _, h := range handlers {
			h(q)
		}
	}
}

// ForName gives queries for name to h and the others to rest.
func ForName(name string, h, rest Handler) Handler {
	return func(q *Query) {
		if strings.EqualFold(q.Name(), dns.Fqdn(name)) {
			h(q)
		} else {
			rest(q)
		}
	}
}

// Delay waits for d before it calls h.
func Delay(d time.Duration, h Handler) Handler {
	return func(q *Query) {
		select {
		case <-time.After(d):
			h(q)
		case <-q.Done():
		}
	}
}

// Hold keeps queries from h until release is closed, or one for each value sent.
func Hold(release <-chan struct{}, h Handler) Handler {
	return func(q *Query) {
		select {
		case <-release:
			h(q)
		case <-q.Done():
		}
	}
}

// Reorder gathers n queries at a time and gives them to h, the latest first.
func Reorder(n int, h Handler) Handler {
	var mu sync.Mutex
	var held []*Query
	return func(q *Query) {
		mu.Lock()
		defer mu.Unlock()
		if held = append(held, q); len(held) < n {
			return
		}
		slices.SortFunc(held, func(a, b *Query) int { return b.Seq - a.Seq })
		for _, q := range held {
			h(q)
		}
		held = nil
	}
}

// Duplicate sends each of h's replies twice, where the protocol can.
func Duplicate(h Handler) Handler {
	return func(q *Query) {
		h(q.filtered(func(msg []byte) {
			q.ReplyRaw(msg)
			q.ReplyRaw(msg)
		}))
	}
}

// Edit lets edit change each of h's replies.
func Edit(h Handler, edit func(*dns.Msg)) Handler {
	return func(q *Query) {
		h(q.filtered(func(msg []byte) {
			m := Unpack(msg)
			m.Compress = true
			edit(m)
			q.Reply(m)
		}))
	}
}

// WrongID changes the ID of h's replies.
func WrongID(h Handler) Handler {
	return Edit(h, func(m *dns.Msg) { m.Id = ^m.Id })
}

// WrongQuestion changes the name in the question of h's replies.
func WrongQuestion(h Handler) Handler {
	return Edit(h, func(m *dns.Msg) { m.Question[0].Name = "wrong-question.test." })
}

// Truncate answers UDP queries with TC and no records, and gives the others to h.
func Truncate(h Handler) Handler {
	return func(q *Query) {
		if q.Network != "udp" {
			h(q)
			return
		}
		m := NewReply(q.Msg)
		m.Truncated = true
		q.Reply(m)
	}
}

// Close closes the query's connection. Over UDP it loses the query.
func Close(q *Query) {
	if q.Conn != nil {
		q.Conn.Close()
	}
}

// Reset resets the query's connection. Over UDP it loses the query.
func Reset(q *Query) {
	if q.Conn != nil {
		q.Conn.Reset()
	}
}

// Silence silences the query's connection. Over UDP it loses the query.
func Silence(q *Query) {
	if q.Conn != nil {
		q.Conn.Silence()
	}
}

// GoAway sends a GOAWAY that refuses this query and all later ones on its
// connection. Without HTTP/2 or HTTP/3 it is [Close].
func GoAway(q *Query) {
	switch {
	case q.stream != 0:
		q.Conn.h2.Load().goAway(max(q.stream, 2) - 2)
	case q.abort != nil:
		q.Conn.GoAway()
		q.abort()
	default:
		Close(q)
	}
}

// ResetStream ends the query's stream with code, or over QUIC with an internal
// error. Without streams it is [Reset].
func ResetStream(code http2.ErrCode) Handler {
	return func(q *Query) {
		switch {
		case q.stream != 0:
			q.Conn.h2.Load().resetStream(q.stream, code)
		case q.abort != nil:
			q.abort()
		default:
			Reset(q)
		}
	}
}

// HTTPStatus answers a DoH query with status and a line of text.
func HTTPStatus(status int) Handler {
	return respond(status, "Content-Type", "text/plain", http.StatusText(status))
}

// HTML answers a DoH query as a sign-in portal does: with status 200 and a page.
func HTML(q *Query) {
	respond(http.StatusOK, "Content-Type", "text/html; charset=utf-8", "<!DOCTYPE html><html><body>Please sign in</body></html>")(q)
}

// Redirect answers a DoH query with a redirect to url that keeps the method.
func Redirect(url string) Handler {
	return respond(http.StatusTemporaryRedirect, "Location", url, "")
}

func respond(status int, key, value, body string) Handler {
	return func(q *Query) {
		q.ReplyHTTP(Response{Status: status, Header: http.Header{key: {value}}, Body: []byte(body)})
	}
}

// WithHeader sets an HTTP header on h's responses. Without HTTP it changes nothing.
func WithHeader(key, value string, h Handler) Handler {
	return func(q *Query) {
		inner := *q
		inner.answer = func(r *Response) {
			header := r.Header.Clone()
			if header == nil {
				header = http.Header{}
			}
			header.Set(key, value)
			q.ReplyHTTP(Response{Status: r.Status, Header: header, Body: r.Body})
		}
		h(&inner)
	}
}
