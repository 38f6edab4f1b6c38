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

// A refusal is the status and the reason for a request that holds no query.
type refusal struct {
	status int
	reason string
}

var tooLarge = fmt.Sprintf("a query takes at most %d bytes", wire.MaxQuerySize)

// serveDoH answers a request of any version of HTTP (RFC 8484). The client is
// the peer: headers such as X-Forwarded-For are anyone's to write.
func (c *session) serveDoH(w http.ResponseWriter, r *http.Request) {
	query, refused := readDoH(w, r)
	if refused != nil {
		refused.send(w)
		return
	}
	answered := c.answer(clientOf(r.RemoteAddr), query, func(reply []byte) {
		h := w.Header()
		h.Set("Content-Type", dohType)
		h.Set("Content-Length", strconv.Itoa(len(reply)))
		h.Set("Cache-Control", cacheControl(reply))
		limitWrite(w)
		_, _ = w.Write(reply) // a failure ends the stream, and there is no one to tell
	})
	if !answered {
		refusal{http.StatusBadRequest, "that is not a DNS query"}.send(w)
	}
}

func (r refusal) send(w http.ResponseWriter) {
	if r.status == http.StatusMethodNotAllowed {
		w.Header().Set("Allow", "GET, POST")
	}
	w.Header().Set("Cache-Control", "no-store")
	limitWrite(w)
	http.Error(w, r.reason, r.status)
}

func limitWrite(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
}

func readDoH(w http.ResponseWriter, r *http.Request) ([]byte, *refusal) {
	switch {
	case r.URL.Path != listen.DoHPath:
		return nil, &refusal{http.StatusNotFound, "DNS is served at " + listen.DoHPath}
	case r.Method == http.MethodGet:
		return readGet(r)
	case r.Method == http.MethodPost:
		return readPost(w, r)
	}
	return nil, &refusal{http.StatusMethodNotAllowed, "use GET or POST"}
}

func readGet(r *http.Request) ([]byte, *refusal) {
	text := strings.TrimRight(r.URL.Query().Get("dns"), "=") // some clients pad, against the RFC
	if len(text) > base64.RawURLEncoding.EncodedLen(wire.MaxQuerySize) {
		return nil, &refusal{http.StatusRequestURITooLong, tooLarge}
	}
	query, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(query) == 0 {
		return nil, &refusal{http.StatusBadRequest, "the parameter dns must hold a query in base64url"}
	}
	return query, nil
}

func readPost(w http.ResponseWriter, r *http.Request) ([]byte, *refusal) {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != dohType {
		return nil, &refusal{http.StatusUnsupportedMediaType, "the content type must be " + dohType}
	}
	if r.ContentLength > wire.MaxQuerySize {
		return nil, &refusal{http.StatusRequestEntityTooLarge, tooLarge}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(requestTimeout))
	query, err := io.ReadAll(io.LimitReader(r.Body, readSize))
	switch {
	case len(query) > wire.MaxQuerySize:
		return nil, &refusal{http.StatusRequestEntityTooLarge, tooLarge}
	case err != nil:
		return nil, &refusal{http.StatusBadRequest, "the body did not arrive whole"}
	}
	return query, nil
}

// cacheControl lets a reply live as long as its shortest record, which in a
// negative answer is the SOA. It is private, since verdicts differ by client.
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
