package protocol

import (
	"context"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/pool"
)

// newDoT returns a Transport that pipelines queries over TLS (RFC 7858).
func newDoT(cfg Config) (exchange.Transport, error) {
	return newPipelinePool(func(ctx context.Context, changed func()) (pool.Conn, error) {
		stream, err := cfg.Dialer.DialTLS(ctx, cfg.tls())
		if err != nil {
			return nil, err
		}
		return dotConn{newStreamConn(stream, cfg.tap, changed)}, nil
	}), nil
}

// A dotConn is a streamConn that pads its queries.
type dotConn struct{ *streamConn }

func (c dotConn) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return c.streamConn.Exchange(ctx, exchange.Pad(query))
}
