package protocol

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
)

const (
	defaultDoHConns = 2
	maxHeaderBytes  = 32 << 10
)

// newDoH returns a Transport for DNS over HTTPS (RFC 8484), on HTTP/2 where the
// server has it and on HTTP/1.1 otherwise.
func newDoH(cfg Config) (exchange.Transport, error) {
	endpoint, err := newDoHEndpoint(cfg.URL, cfg.tap)
	if err != nil {
		return nil, err
	}
	return pool.New(cfg.dohConns(), func(ctx context.Context, changed func()) (pool.Conn, error) {
		stream, err := cfg.Dialer.DialTLS(ctx, cfg.tls())
		if err != nil {
			return nil, err
		}
		return newHTTPConn(ctx, stream, endpoint, changed)
	}), nil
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
	return c.endpoint.exchange(ctx, c.client, query)
}

// newHTTPConn speaks HTTP on stream, in the version that TLS negotiated. It closes
// stream if it fails.
func newHTTPConn(ctx context.Context, stream *tls.Conn, endpoint *dohEndpoint, changed func()) (pool.Conn, error) {
	// This Transport only sets up the one connection. It has no Proxy, and a
	// ClientConn knows neither cookies nor redirects.
	setup := &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return stream, nil },
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
	setup.Protocols.SetHTTP1(true)
	setup.Protocols.SetHTTP2(true)
	client, err := setup.NewClientConn(ctx, "https", net.JoinHostPort(endpoint.request.URL.Hostname(), "443"))
	if err != nil {
		_ = stream.Close()
		return nil, err
	}
	client.SetStateHook(func(*http.ClientConn) { changed() })
	if stream.ConnectionState().NegotiatedProtocol == "h2" {
		return &http2Conn{client: client, endpoint: endpoint}, nil
	}
	return http1Conn{client: client, endpoint: endpoint}, nil
}

// An http2Conn is one HTTP/2 connection.
//
// It counts its own reservations. With [http.ClientConn.Reserve], a burst that
// precedes the server's announcement of a lower stream limit deadlocks: the first
// request waits for a slot that is reserved by those queued behind it.
type http2Conn struct {
	client   *http.ClientConn
	endpoint *dohEndpoint

	mu          sync.Mutex
	busy        int  // exchanges reserved or in progress
	answered    bool // an exchange has succeeded, so the server's settings have arrived
	streamLimit int  // the server's; 0 if not known
}

func (c *http2Conn) Multiplexed() bool { return true }
func (c *http2Conn) Close()            { _ = c.client.Close() }

func (c *http2Conn) Reserve() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.busy >= c.capacity() {
		return false
	}
	c.busy++
	return true
}

// capacity returns the stream limit, or 0 if no stream can start now.
func (c *http2Conn) capacity() int {
	before, room := c.client.InFlight(), c.client.Available()
	if room == 0 {
		return 0
	}
	limit := room + min(before, c.client.InFlight()) // streams come and go meanwhile
	if c.answered {
		c.streamLimit = limit
	}
	return limit
}

// Closing also detects GOAWAY, the frame by which a server refuses further requests.
// A ClientConn does not report it, but then has no room although it is below the
// server's limit.
func (c *http2Conn) Closing() bool {
	if c.client.Err() != nil {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return max(c.busy, c.client.InFlight()) < max(c.streamLimit, 1) && c.client.Available() == 0
}

func (c *http2Conn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	reply, err := c.endpoint.exchange(ctx, c.client, query)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy--
	if err == nil && !c.answered {
		c.answered = true
		c.capacity() // records streamLimit
	}
	return reply, err
}
