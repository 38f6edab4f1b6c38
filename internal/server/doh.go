package server

import (
	"encoding/base64"
	"fmt"
	"io"
	"math"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/wire"
)

const dohType = "application/dns-message"

// An httpError is the response to a request that gets no DNS reply.
type httpError struct {
	status int
	reason string
}

var tooLarge = fmt.Sprintf("a query takes at most %d bytes", wire.MaxQuerySize)

// serveDoH answers a request in any version of HTTP (RFC 8484).
func (c *session) serveDoH(w http.ResponseWriter, r *http.Request) {
	query, refused := readDoH(w, r)
	if refused != nil {
		refused.send(w)
		return
	}
	client, refused := c.server.dohClient(r)
	if refused != nil {
		refused.send(w)
		return
	}
	id, _ := idInPath(r.URL.Path)
	if id == "" {
		id = c.server.idInServerName(r.TLS)
	}
	answered := c.answer(client, id, query, func(reply []byte) {
		h := w.Header()
		h.Set("Content-Type", dohType)
		h.Set("Content-Length", strconv.Itoa(len(reply)))
		h.Set("Cache-Control", cacheControl(reply))
		setWriteDeadline(w)
		_, _ = w.Write(reply) // a failure ends the stream, and there is no one to tell
	})
	if !answered {
		httpError{http.StatusBadRequest, "that is not a DNS query"}.send(w)
	}
}

func (r httpError) send(w http.ResponseWriter) {
	if r.status == http.StatusMethodNotAllowed {
		w.Header().Set("Allow", "GET, POST")
	}
	w.Header().Set("Cache-Control", "no-store")
	setWriteDeadline(w)
	http.Error(w, r.reason, r.status)
}

func setWriteDeadline(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
}

func readDoH(w http.ResponseWriter, r *http.Request) ([]byte, *httpError) {
	switch _, served := idInPath(r.URL.Path); {
	case !served:
		return nil, &httpError{http.StatusNotFound, "DNS is served at " + listen.DoHPath + ", which a client may follow with /ID"}
	case r.Method == http.MethodGet:
		return readGet(r)
	case r.Method == http.MethodPost:
		return readPost(w, r)
	}
	return nil, &httpError{http.StatusMethodNotAllowed, "use GET or POST"}
}

func readGet(r *http.Request) ([]byte, *httpError) {
	text := strings.TrimRight(r.URL.Query().Get("dns"), "=") // some clients pad, against the RFC
	if len(text) > base64.RawURLEncoding.EncodedLen(wire.MaxQuerySize) {
		return nil, &httpError{http.StatusRequestURITooLong, tooLarge}
	}
	query, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(query) == 0 {
		return nil, &httpError{http.StatusBadRequest, "the parameter dns must hold a query in base64url"}
	}
	return query, nil
}

func readPost(w http.ResponseWriter, r *http.Request) ([]byte, *httpError) {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != dohType {
		return nil, &httpError{http.StatusUnsupportedMediaType, "the content type must be " + dohType}
	}
	if r.ContentLength > wire.MaxQuerySize {
		return nil, &httpError{http.StatusRequestEntityTooLarge, tooLarge}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(requestTimeout))
	query, err := io.ReadAll(io.LimitReader(r.Body, readSize))
	switch {
	case len(query) > wire.MaxQuerySize:
		return nil, &httpError{http.StatusRequestEntityTooLarge, tooLarge}
	case err != nil:
		return nil, &httpError{http.StatusBadRequest, "the body did not arrive whole"}
	}
	return query, nil
}

// cacheControl returns the Cache-Control header for reply. Its max-age is the smallest
// TTL, which in a negative answer is the SOA's. It is private, because a name may be
// blocked for one client and not for another.
func cacheControl(reply []byte) string {
	var r wire.Response
	if r.Parse(reply) != nil || !r.Rcode().IsAnswer() || len(r.Records()) == 0 {
		return "no-store"
	}
	ttl := uint32(math.MaxUint32)
	for _, rec := range r.Records() {
		ttl = min(ttl, rec.TTL)
	}
	return "private, max-age=" + strconv.FormatUint(uint64(ttl), 10)
}
