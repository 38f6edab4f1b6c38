package lists

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
)

const (
	downloadTimeout  = 15 * time.Minute
	stallTimeout     = 30 * time.Second
	maxRedirects     = 10
	maxHeaderSize    = 64 << 10
	maxValidatorSize = 512
	sniffSize        = 512
)

var (
	errSlow    = fmt.Errorf("the download took over %v", downloadTimeout)
	errStalled = fmt.Errorf("the server sent nothing for %v", stallTimeout)
	errCut     = errors.New("the download was cut short")
	errWebPage = errors.New("the server sent an HTML page, not a list")
)

// A Network says how downloads reach their servers.
type Network struct {
	// Dial opens a TCP connection to host:port, resolving the host itself.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// DialTLS, if set, is Dial with a handshake, so that it can pass over an address that fails one.
	DialTLS func(ctx context.Context, address string, config *tls.Config) (net.Conn, error)
	// DialPublic is a Dial that refuses local and private addresses. Added lists use nothing else.
	DialPublic func(ctx context.Context, address string) (net.Conn, error)
	Roots      []*x509.Certificate // trusted besides the system's
}

func (n Network) transport(publicOnly bool) *http.Transport {
	if publicOnly {
		n.Dial, n.DialTLS = n.DialPublic, nil
	}
	t := &http.Transport{
		DialContext:            func(ctx context.Context, _, address string) (net.Conn, error) { return n.Dial(ctx, address) },
		TLSClientConfig:        &tls.Config{RootCAs: roots.Trusted(n.Roots)},
		TLSHandshakeTimeout:    stallTimeout,
		ForceAttemptHTTP2:      true,
		DisableKeepAlives:      true,
		MaxResponseHeaderBytes: maxHeaderSize,
	}
	if n.DialTLS != nil {
		t.DialTLSContext = func(ctx context.Context, _, address string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, stallTimeout)
			defer cancel()
			return n.DialTLS(ctx, address, t.TLSClientConfig)
		}
	}
	return t
}

// validators let a server say that a list has not changed.
type validators struct {
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
}

func validatorsOf(h http.Header) validators {
	v := validators{h.Get("ETag"), h.Get("Last-Modified")}
	if len(v.ETag)+len(v.LastModified) > maxValidatorSize {
		return validators{}
	}
	return v
}

// A download is a server's answer.
type download struct {
	text       *spool // nil if the list has not changed
	validators validators
	unframed   bool // only the closing of the connection marked its end
}

func (k *Keeper) download(ctx context.Context, r *downloadState, known validators) (d download, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, downloadTimeout, errSlow)
	defer cancel()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	stall := time.AfterFunc(stallTimeout, func() { abort(errStalled) })
	defer stall.Stop()
	defer func() {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}()

	transport := r.network.transport(r.added)
	defer transport.CloseIdleConnections()
	response, err := get(ctx, transport, r.url, known)
	if err != nil {
		return d, err
	}
	defer response.Body.Close()
	switch code := response.StatusCode; {
	case code == http.StatusNotModified && known != validators{}:
		return d, nil
	case code != http.StatusOK:
		return d, errors.New(strings.TrimSpace(fmt.Sprintf("the server answered HTTP %d %s", code, http.StatusText(code))))
	case response.ContentLength > maxTextSize:
		return d, tooLarge(maxTextSize)
	}

	body := k.meter(response.Body, Progress{Source: r.name(), Download: true, Total: max(response.ContentLength, 0)})
	body.stall = stall
	defer body.finish()
	encoding := strings.ToLower(response.Header.Get("Content-Encoding"))
	d.validators = validatorsOf(response.Header)
	d.unframed = response.ProtoMajor == 1 && response.ContentLength < 0 && len(response.TransferEncoding) == 0 && encoding == ""
	d.text, err = readBody(body, encoding)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCut
	}
	return d, err
}

// get follows redirects itself: an http.Client would put the URL in its errors,
// and tell it to the next server as the Referer.
func get(ctx context.Context, transport http.RoundTripper, u *url.URL, known validators) (*http.Response, error) {
	for range maxRedirects + 1 {
		response, err := transport.RoundTrip(newRequest(u, known).WithContext(ctx))
		if err != nil {
			return nil, err
		}
		location := response.Header.Get("Location")
		if response.StatusCode/100 != 3 || response.StatusCode == http.StatusNotModified || location == "" {
			return response, nil
		}
		response.Body.Close()
		next, err := u.Parse(location)
		switch {
		case err != nil || !IsURL(next.String()) || next.Hostname() == "":
			return nil, errors.New("the server redirected to something that is no http or https URL")
		case u.Scheme == "https" && next.Scheme != "https":
			return nil, errors.New("the server redirected from https to http")
		case next.User == nil && next.Host == u.Host:
			next.User = u.User
		}
		u = next
	}
	return nil, fmt.Errorf("the server redirected more than %d times", maxRedirects)
}

func newRequest(u *url.URL, known validators) *http.Request {
	header := http.Header{"User-Agent": {"dnsrelay"}, "Accept-Encoding": {"gzip"}}
	if known.ETag != "" {
		header.Set("If-None-Match", known.ETag)
	}
	if known.LastModified != "" {
		header.Set("If-Modified-Since", known.LastModified)
	}
	request := &http.Request{Method: http.MethodGet, URL: u, Header: header}
	if u.User != nil {
		password, _ := u.User.Password()
		request.SetBasicAuth(u.User.Username(), password)
	}
	return request
}

func readBody(body io.Reader, encoding string) (*spool, error) {
	if encoding == "gzip" || encoding == "x-gzip" {
		var err error
		if body, err = gzip.NewReader(body); errors.Is(err, io.EOF) {
			return nil, errNoRules
		} else if err != nil {
			return nil, err
		}
	}
	// Content-Type cannot be trusted, because scripts serve good lists as text/html.
	// No list syntax starts with <.
	buffered := bufio.NewReader(body)
	head, err := buffered.Peek(sniffSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(bytes.TrimLeft(head, "\ufeff \t\r\n"), []byte("<")) {
		return nil, errWebPage
	}
	return newSpool(buffered, maxTextSize)
}
