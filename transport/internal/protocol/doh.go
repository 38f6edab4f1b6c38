package protocol

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/h2"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
)

const (
	defaultDoHConns = 2
	// http1Lifetime is how long HTTP/2 is not offered to a server that has required HTTP/1.1.
	http1Lifetime = time.Hour
)

// newDoH returns a Transport for DNS over HTTPS (RFC 8484), on HTTP/2 where the
// server has it and on HTTP/1.1 otherwise.
func newDoH(cfg Config) (exchange.Transport, error) {
	endpoint, err := newDoHEndpoint(cfg.URL, cfg.tap)
	if err != nil {
		return nil, err
	}
	version := new(versionChoice)
	conns := pool.New(cfg.dohConns(), func(ctx context.Context, changed func()) (pool.Conn, error) {
		stream, err := cfg.Dialer.DialTLS(ctx, version.offer(cfg.tls()))
		if err != nil {
			return nil, err
		}
		if stream.ConnectionState().NegotiatedProtocol == "h2" {
			return http2Conn{h2.NewConn(stream, changed), endpoint, version}, nil
		}
		return newHTTP1Conn(ctx, stream, endpoint, changed)
	})
	return dohTransport{conns, endpoint}, nil
}

// A versionChoice remembers that a server has agreed to HTTP/2, and then required HTTP/1.1.
type versionChoice struct{ required atomic.Pointer[time.Time] }

func (v *versionChoice) requireHTTP1() { v.required.Store(new(time.Now())) }

// offer returns the configuration for the next handshake.
func (v *versionChoice) offer(config *tls.Config) *tls.Config {
	if at := v.required.Load(); at != nil && time.Since(*at) < http1Lifetime {
		config = config.Clone()
		config.NextProtos = []string{"http/1.1"}
	}
	return config
}

// A dohTransport is the pool of any version of HTTP, and heeds what its endpoint
// has learnt of the server.
type dohTransport struct {
	*pool.Pool
	endpoint *dohEndpoint
}

func (t dohTransport) Exchange(ctx, abort context.Context, query []byte) ([]byte, error) {
	trial, err := t.endpoint.pause.admit(bytes.Equal(query, exchange.ProbeQuery))
	if err != nil {
		return nil, err
	}
	reply, err := t.Pool.Exchange(ctx, abort, query)
	if errors.Is(err, errOtherMethod) {
		reply, err = t.Pool.Exchange(ctx, abort, query)
	}
	if trial && err == nil {
		t.endpoint.pause.end()
	}
	return reply, err
}

func (c *Config) dohConns() int {
	if c.DoHConns <= 0 {
		return defaultDoHConns
	}
	return c.DoHConns
}

// An http1Conn is one HTTP/1.1 connection.
type http1Conn struct {
	client   *http.ClientConn
	endpoint *dohEndpoint
}

func (c http1Conn) Multiplexed() bool { return false }
func (c http1Conn) Reserve() bool     { return c.client.Reserve() == nil }
func (c http1Conn) Closing() bool     { return c.client.Err() != nil }
func (c http1Conn) Close()            { _ = c.client.Close() }

func (c http1Conn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return c.endpoint.exchangeOver(ctx, c.client, query)
}

// newHTTP1Conn speaks HTTP/1.1 on stream, and closes stream if it fails.
func newHTTP1Conn(ctx context.Context, stream *tls.Conn, endpoint *dohEndpoint, changed func()) (pool.Conn, error) {
	// This Transport only sets up the one connection. It has no Proxy, and a
	// ClientConn knows neither cookies nor redirects.
	setup := &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return stream, nil },
		DisableCompression:     true,
		MaxResponseHeaderBytes: h2.MaxHeaderBytes,
	}
	client, err := setup.NewClientConn(ctx, "https", net.JoinHostPort(endpoint.post.URL.Hostname(), "443"))
	if err != nil {
		_ = stream.Close()
		return nil, err
	}
	client.SetStateHook(func(*http.ClientConn) { changed() })
	return http1Conn{client: client, endpoint: endpoint}, nil
}

// An http2Conn is one HTTP/2 connection.
type http2Conn struct {
	*h2.Conn
	endpoint *dohEndpoint
	version  *versionChoice
}

var _ pool.Pinger = http2Conn{}

func (c http2Conn) Multiplexed() bool { return true }

func (c http2Conn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return c.endpoint.exchange(query, func(msg []byte, get bool) (h2.Response, error) {
		return c.RoundTrip(ctx, c.endpoint.http2Request(msg, get))
	})
}

// Closing also learns why, since the server may require HTTP/1.1 before any request.
// The pool calls it on every connection that fails, before it dials the next.
func (c http2Conn) Closing() bool {
	refusal := c.Refusal()
	if errors.Is(refusal, h2.ErrHTTP1Required) {
		c.version.requireHTTP1()
	}
	return refusal != nil
}
