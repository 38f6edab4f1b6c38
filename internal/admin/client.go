package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	dialTimeout  = 3 * time.Second
	callTimeout  = 10 * time.Second
	maxSilence   = 35 * time.Second // the server sends a line at least every 10 s
	maxReplySize = 64 << 20
)

// With these words every release refuses a request that only a later one knows.
const (
	noSuchEndpoint   = "no such endpoint"
	unknownParameter = "unknown parameter"
)

// ErrNoRelay is wrapped by the error of a call that got no response.
var ErrNoRelay = errors.New("no relay answers")

// A Client calls the API of a running relay. Its errors tell a person what to do.
type Client struct {
	url, token string
	// transport is used without an http.Client, and has no Proxy, because a redirect or a
	// proxy from the environment would hand the token to someone else.
	transport *http.Transport
}

// NewClient returns a client of the relay at addr. The token may be empty.
func NewClient(addr api.Address, token string) *Client {
	dialer := &net.Dialer{Timeout: dialTimeout}
	return &Client{addr.URL(), token, &http.Transport{
		DialContext: dialer.DialContext, DisableKeepAlives: true, MaxResponseHeaderBytes: maxHeaderBytes,
	}}
}

// Status returns the relay's state.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return call[api.Status](ctx, c, callTimeout, http.MethodGet, "status", nil)
}

// Explain says what becomes of q from client, which may be empty.
func (c *Client) Explain(ctx context.Context, q wire.Question, client string) (api.Explanation, error) {
	// With its final dot, a name is never read as an IP address.
	params := url.Values{"name": {dns.Fqdn(q.Name.String())}, "type": {strconv.Itoa(int(q.Type))}}
	if client != "" {
		params.Set("client", client)
	}
	return call[api.Explanation](ctx, c, callTimeout, http.MethodGet, "explain", params)
}

// Flush drops name and all under it from the cache.
func (c *Client) Flush(ctx context.Context, name wire.Name) (api.Flush, error) {
	return call[api.Flush](ctx, c, callTimeout, http.MethodPost, "flush", url.Values{"name": {dns.Fqdn(name.String())}})
}

// Pause stops blocking for d.
func (c *Client) Pause(ctx context.Context, d time.Duration) (api.Blocking, error) {
	return call[api.Blocking](ctx, c, callTimeout, http.MethodPost, "pause", url.Values{"duration": {d.String()}})
}

// Resume ends a pause.
func (c *Client) Resume(ctx context.Context) (api.Blocking, error) {
	return call[api.Blocking](ctx, c, callTimeout, http.MethodPost, "resume", nil)
}

// Reload has the relay read its settings again. A relay that rejects the new settings says
// so in the result, not with an error.
func (c *Client) Reload(ctx context.Context) (api.Reload, error) {
	return call[api.Reload](ctx, c, reloadTimeout, http.MethodPost, "reload", nil)
}

// Follow calls each with the last queries that search finds, and then
// with new ones, until ctx is done, each fails or the relay is gone.
func (c *Client) Follow(ctx context.Context, search api.Search, each func(api.Query) error) error {
	for ; ; search.Limit = 0 {
		began := time.Now()
		if err := c.readStream(ctx, searchParams(search), each); err != nil {
			return err
		}
		if time.Since(began) < maxStreamDuration-time.Minute { // a stream that reached its time limit is just reopened
			return fmt.Errorf("the relay at %s is gone: it has stopped", c.url)
		}
	}
}

func (c *Client) readStream(ctx context.Context, params url.Values, each func(api.Query) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(maxSilence, func() { cancel(fmt.Errorf("it has been silent for %s", maxSilence)) })
	defer watchdog.Stop()
	body, err := c.open(ctx, http.MethodGet, "queries/live", params)
	if err != nil {
		return err
	}
	defer body.Close()
	lines := bufio.NewScanner(body)
	for ; lines.Scan(); watchdog.Reset(maxSilence) {
		watchdog.Stop() // the callback may block for long, as on a pager
		if len(lines.Bytes()) == 0 {
			continue
		}
		var query api.Query
		if err := json.Unmarshal(lines.Bytes(), &query); err != nil {
			if lines.Err() != nil {
				break // the line was cut short
			}
			return c.notARelay(err.Error())
		}
		if err := each(query); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("the relay at %s is gone: %w", c.url, err)
	}
	return nil
}

func call[T any](ctx context.Context, c *Client, timeout time.Duration, method, path string, params url.Values) (result T, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply within %s", timeout))
	defer cancel()
	body, err := c.open(ctx, method, path, params)
	if err != nil {
		return result, err
	}
	defer body.Close()
	if err := json.NewDecoder(io.LimitReader(body, maxReplySize)).Decode(&result); err != nil {
		return result, fmt.Errorf("cannot read the reply of %s: %w", c.url, err)
	}
	return result, nil
}

// open sends a request, and returns the body of a response that holds a result.
func (c *Client) open(ctx context.Context, method, path string, params url.Values) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.url, "/")+apiPrefix+path, nil)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = params.Encode()
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err // the message below already has the address
		}
		return nil, fmt.Errorf(`%w at %s (%w). Start it with "dnsrelay serve --admin %s", or give this command its --admin address`,
			ErrNoRelay, c.url, err, api.DefaultAddress())
	}
	hasResult := response.StatusCode == http.StatusOK || response.StatusCode == http.StatusUnprocessableEntity && path == "reload"
	if hasResult && strings.Contains(response.Header.Get("Content-Type"), "json") {
		return response.Body, nil
	}
	defer response.Body.Close()
	return nil, c.responseError(response)
}

func (c *Client) responseError(response *http.Response) error {
	var failure api.Error
	err := json.NewDecoder(io.LimitReader(response.Body, maxBodyBytes)).Decode(&failure)
	switch {
	case response.StatusCode == http.StatusUnauthorized && c.token == "":
		return fmt.Errorf("the relay at %s needs its token: give this command the same --admin-token-file or, if it is the service, run this command as an administrator", c.url)
	case response.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("the relay at %s refused the token: give this command the --admin-token-file that the relay started with", c.url)
	case err != nil || failure.Error == "":
		return c.notARelay(fmt.Sprint("HTTP status ", response.StatusCode))
	case failure.Error == noSuchEndpoint || strings.HasPrefix(failure.Error, unknownParameter):
		return fmt.Errorf(`the relay at %s is older than this program, and cannot do that: restart it, if it is the service with "dnsrelay service stop" and "dnsrelay service start"`, c.url)
	}
	return fmt.Errorf("the relay at %s says: %.500s", c.url, failure.Error)
}

func (c *Client) notARelay(sign string) error {
	return fmt.Errorf("what answers at %s is not a relay's API (%s); give this command the relay's --admin address", c.url, sign)
}
