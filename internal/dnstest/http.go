package dnstest

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"sync"

	"github.com/miekg/dns"
)

func (s *Server) serveHTTP1(c *Conn, in *bufio.Reader) {
	for {
		req, err := http.ReadRequest(in)
		if err != nil {
			return
		}
		body, err := io.ReadAll(io.LimitReader(req.Body, dns.MaxMsgSize))
		if err != nil {
			return
		}
		var once sync.Once
		s.dispatchHTTP(&Query{Raw: body, Conn: c, HTTP: req, answer: func(r *Response) {
			once.Do(func() { writeHTTP1(c, r) })
		}})
	}
}

func writeHTTP1(c *Conn, r *Response) {
	response := http.Response{
		StatusCode: r.Status, ProtoMajor: 1, ProtoMinor: 1, Header: r.Header,
		ContentLength: int64(len(r.Body)), Body: io.NopCloser(bytes.NewReader(r.Body)),
	}
	out := bufio.NewWriter(c)
	if response.Write(out) == nil {
		_ = out.Flush()
	}
}

// dispatchHTTP holds a request to RFC 8484, on any path, and dispatches its query.
func (s *Server) dispatchHTTP(q *Query) {
	req := q.HTTP
	req.Body, req.RemoteAddr, req.TLS = http.NoBody, q.Conn.From.String(), q.Conn.TLS()
	status := http.StatusOK
	switch req.Method {
	case http.MethodPost:
		if req.Header.Get("Content-Type") != ContentType {
			status = http.StatusUnsupportedMediaType
		}
	case http.MethodGet:
		var err error
		if q.Raw, err = base64.RawURLEncoding.DecodeString(req.URL.Query().Get("dns")); err != nil || len(q.Raw) == 0 {
			status = http.StatusBadRequest
		}
	default:
		status = http.StatusMethodNotAllowed
	}
	if status != http.StatusOK {
		s.running.Go(func() { HTTPStatus(status)(q) })
		return
	}
	s.dispatch(q)
}
