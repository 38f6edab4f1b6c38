package protocol

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/h2"
	"github.com/dnsrelay/dnsrelay/wire"
)

const dnsMediaType = "application/dns-message"

var (
	errWebPage   = exchange.BadReply(errors.New("got a web page, not DNS: check the URL's path, or for a sign-in portal"))
	errMediaType = exchange.BadReply(errors.New("the response is not " + dnsMediaType + ": check the URL"))
	// errOtherMethod is wrapped by the error of a query that should go again, now
	// that the endpoint has changed between POST and GET.
	errOtherMethod = errors.New("the server refuses the method")
)

// A dohEndpoint turns queries into requests and responses into replies, for any
// version of HTTP. Its errors quote neither the URL, which may hold secrets, nor
// the server.
type dohEndpoint struct {
	dohRequests
	method methodChoice
	pause  pause
	tap    tapFunc
}

func newDoHEndpoint(url string, tap tapFunc) (*dohEndpoint, error) {
	requests, err := newDoHRequests(url)
	if err != nil {
		return nil, err
	}
	return &dohEndpoint{dohRequests: requests, tap: tap}, nil
}

// A roundTripFunc sends msg with GET or POST. If it fails in the body, it returns
// the header too.
type roundTripFunc func(msg []byte, get bool) (h2.Response, error)

func (e *dohEndpoint) exchange(query []byte, roundTrip roundTripFunc) ([]byte, error) {
	msg, get := exchange.PadWithZeroID(query), e.method.useGET()
	e.tap(true, msg)
	response, err := roundTrip(msg, get)
	if response.Status == 0 {
		return nil, err
	}
	// A wrong header says more than what became of its body.
	if response.Status/100 != 2 {
		return nil, e.heedStatus(&response, get)
	}
	if err := checkMediaType(response.ContentType); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, err
	}
	e.tap(false, response.Body)
	reply, err := exchange.SoleReply(query, response.Body)
	if err != nil {
		return nil, err
	}
	e.method.worked(get)
	if response.Age != "" {
		subtractAge(reply, response.Age)
	}
	return reply, nil
}

// heedStatus acts on an error status, and returns the query's error.
func (e *dohEndpoint) heedStatus(response *h2.Response, get bool) error {
	status := response.Status
	text := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))) + statusAdvice(status)
	switch {
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable && response.RetryAfter != "":
		e.pause.start(pauseLength(response.RetryAfter, response.Date),
			exchange.Throttled(errors.New("paused after "+text+"; wait, or add another upstream")))
		return exchange.Throttled(errors.New(text))
	case e.method.failed(get, status):
		return exchange.BadReply(exchange.Explain(text, errOtherMethod))
	}
	return exchange.BadReply(errors.New(text))
}

// holdsReply reports whether the body of a response is worth reading.
func holdsReply(status int, contentType string) bool {
	return status/100 == 2 && checkMediaType(contentType) == nil
}

func checkMediaType(contentType string) error {
	mediaType, _, _ := strings.Cut(contentType, ";")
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
		ttl := rrttl.Valid(rec.TTL)
		response.SetTTL(rec, ttl-min(ttl, uint32(age)))
	}
}
