package protocol

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/h2"
	"github.com/dnsrelay/dnsrelay/wire"
)

// dohRequests has the templates of the requests to one URL, for net/http and as
// HTTP/2's fields. That of GET lacks the value of its last parameter, the query.
type dohRequests struct {
	post, get             *http.Request
	postFields, getFields []hpack.HeaderField
}

func newDoHRequests(url string) (dohRequests, error) {
	post, err := http.NewRequest(http.MethodPost, url, nil)
	if err != nil {
		return dohRequests{}, errors.New("invalid DoH URL")
	}
	post.Header.Set("Accept", dnsMediaType)
	post.Header.Set("User-Agent", "dnsrelay")
	if user := post.URL.User; user != nil {
		password, _ := user.Password()
		post.SetBasicAuth(user.Username(), password)
	}
	get := post.Clone(context.Background())
	get.Method = http.MethodGet
	if get.URL.RawQuery != "" {
		get.URL.RawQuery += "&"
	}
	get.URL.RawQuery += "dns="
	post.Header.Set("Content-Type", dnsMediaType)
	return dohRequests{post: post, get: get, postFields: http2Fields(post), getFields: http2Fields(get)}, nil
}

// pathField is the index of :path in the result of http2Fields.
const pathField = 3

// http2Fields keeps credentials, and a path that holds the query, out of the
// compression tables, where the size of a later request could give them away
// (RFC 7541, section 7.1). The path of POST is safe there: no field beside it has
// text that a client could choose.
func http2Fields(r *http.Request) []hpack.HeaderField {
	fields := []hpack.HeaderField{
		{Name: ":method", Value: r.Method},
		{Name: ":scheme", Value: "https"},
		{Name: ":authority", Value: r.Host},
		pathField: {Name: ":path", Value: r.URL.RequestURI(), Sensitive: r.Method == http.MethodGet},
	}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		fields = append(fields, hpack.HeaderField{
			Name: strings.ToLower(name), Value: r.Header.Get(name), Sensitive: name == "Authorization",
		})
	}
	return fields
}

func (r *dohRequests) http2Request(msg []byte, get bool) h2.Request {
	if !get {
		return h2.Request{Header: r.postFields, Body: msg, WantsBody: holdsReply}
	}
	fields := slices.Clone(r.getFields)
	fields[pathField].Value += base64.RawURLEncoding.EncodeToString(msg)
	return h2.Request{Header: fields, WantsBody: holdsReply}
}

func (r *dohRequests) httpRequest(ctx context.Context, msg []byte, get bool) *http.Request {
	if !get {
		request := r.post.WithContext(ctx)
		request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(msg)), int64(len(msg))
		return request
	}
	request := r.get.Clone(ctx)
	request.URL.RawQuery += base64.RawURLEncoding.EncodeToString(msg)
	return request
}

// exchangeOver is exchange for the versions that have net/http's interface: 1.1 and 3.
func (e *dohEndpoint) exchangeOver(ctx context.Context, client http.RoundTripper, query []byte) ([]byte, error) {
	return e.exchange(query, func(msg []byte, get bool) (h2.Response, error) {
		r, err := client.RoundTrip(e.httpRequest(ctx, msg, get))
		if err != nil {
			return h2.Response{}, err
		}
		defer r.Body.Close()
		if r.StatusCode < http.StatusContinue {
			return h2.Response{}, exchange.ErrNotAReply
		}
		response := h2.Response{
			Status: r.StatusCode, ContentType: r.Header.Get("Content-Type"),
			Age: r.Header.Get("Age"), RetryAfter: r.Header.Get("Retry-After"), Date: r.Header.Get("Date"),
		}
		if holdsReply(response.Status, response.ContentType) {
			response.Body, err = readBody(r)
		} else if r.ProtoMajor == 1 {
			drain(r.Body)
		}
		return response, err
	})
}

// drain reads the body of an error, within bounds. An HTTP/1.1 connection can be used
// again only once a body has been read to its end.
func drain(body io.ReadCloser) {
	giveUp := time.AfterFunc(h2.MaxDrainTime, func() { _ = body.Close() })
	defer giveUp.Stop()
	_, _ = io.CopyN(io.Discard, body, h2.MaxBodyBytes+1)
}

func readBody(response *http.Response) ([]byte, error) {
	if response.ContentLength > wire.MaxSize {
		return nil, h2.ErrBodyTooLarge
	}
	if response.ContentLength < 0 {
		body, err := io.ReadAll(io.LimitReader(response.Body, wire.MaxSize+1))
		if len(body) > wire.MaxSize {
			return nil, h2.ErrBodyTooLarge
		}
		return body, err
	}
	// The spare byte makes the read go on to the end of the stream. Closing a
	// body before that would reset the stream.
	body := make([]byte, response.ContentLength+1)
	for n := 0; n < len(body); {
		read, err := response.Body.Read(body[n:])
		if n += read; err == io.EOF {
			return body[:n], nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, exchange.ErrNotAReply
}
