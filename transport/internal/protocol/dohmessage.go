package protocol

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

const dnsMediaType = "application/dns-message"

var (
	errBodyTooLarge = exchange.BadReply(errors.New("the response is over 64 KiB, too large for DNS"))
	errWebPage      = exchange.BadReply(errors.New("got a web page, not DNS: check the URL's path, or for a sign-in portal"))
	errMediaType    = exchange.BadReply(errors.New("the response is not " + dnsMediaType + ": check the URL"))
)

// A dohEndpoint turns queries into requests and responses into replies, for any
// version of HTTP. Its errors quote neither the URL, which may hold secrets, nor
// the server.
type dohEndpoint struct {
	request *http.Request // a template, without context and body
	tap     tapFunc
}

func newDoHEndpoint(url string, tap tapFunc) (*dohEndpoint, error) {
	// POST keeps names out of the access logs and caches on the way.
	request, err := http.NewRequest(http.MethodPost, url, nil)
	if err != nil {
		return nil, errors.New("invalid DoH URL")
	}
	request.Header.Set("Content-Type", dnsMediaType)
	request.Header.Set("Accept", dnsMediaType)
	request.Header.Set("User-Agent", "dnsrelay")
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	return &dohEndpoint{request: request, tap: tap}, nil
}

func (e *dohEndpoint) exchange(ctx context.Context, client http.RoundTripper, query []byte) ([]byte, error) {
	msg := exchange.PadWithZeroID(query)
	e.tap(true, msg)
	request := e.request.WithContext(ctx)
	request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(msg)), int64(len(msg))
	response, err := client.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if err := checkResponse(response); err != nil {
		return nil, err
	}
	reply, err := readBody(response)
	if err != nil {
		return nil, err
	}
	e.tap(false, reply)
	if reply, err = exchange.SoleReply(query, reply); err != nil {
		return nil, err
	}
	if age := response.Header.Get("Age"); age != "" {
		subtractAge(reply, age)
	}
	return reply, nil
}

func checkResponse(response *http.Response) error {
	if status := response.StatusCode; status/100 != 2 {
		text := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status)))
		return exchange.BadReply(errors.New(text + statusAdvice(status)))
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	switch mediaType = strings.TrimSpace(mediaType); {
	case strings.EqualFold(mediaType, dnsMediaType):
		return nil
	case strings.EqualFold(mediaType, "text/html"):
		return errWebPage
	}
	return errMediaType
}

func statusAdvice(status int) string {
	switch {
	case status/100 == 3:
		return ": redirects are not followed; give the final URL"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return ": check the URL and its credentials"
	case status == http.StatusTooManyRequests:
		return ": the server limits the rate of queries"
	case status == http.StatusNetworkAuthenticationRequired:
		return ": sign in at this network's portal"
	case status/100 == 4:
		return ": check the URL's path"
	}
	return ""
}

func readBody(response *http.Response) ([]byte, error) {
	if response.ContentLength > wire.MaxSize {
		return nil, errBodyTooLarge
	}
	if response.ContentLength < 0 {
		body, err := io.ReadAll(io.LimitReader(response.Body, wire.MaxSize+1))
		if len(body) > wire.MaxSize {
			return nil, errBodyTooLarge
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

// subtractAge takes the time that reply has spent in HTTP caches off its TTLs
// (RFC 8484, section 5.1). An invalid Age is ignored (RFC 9111, section 5.1).
func subtractAge(reply []byte, header string) {
	first, _, _ := strings.Cut(header, ",")
	age, err := strconv.ParseUint(strings.TrimSpace(first), 10, 32) // saturates
	if age == 0 || err != nil && !errors.Is(err, strconv.ErrRange) {
		return
	}
	var response wire.Response
	if response.Parse(reply) != nil {
		return
	}
	for _, rec := range response.Records() {
		ttl := rec.TTL
		if ttl > math.MaxInt32 {
			ttl = 0 // RFC 2181, section 8
		}
		response.SetTTL(rec, ttl-min(ttl, uint32(age)))
	}
}
