package transport

import "context"

// newDoT returns a Transport that pipelines queries over TLS (RFC 7858).
func newDoT(addr Address, opts Options, d *dialer) Transport {
	tap := newPacketTap(addr, opts)
	// The RFC asks for no ALPN, and a server that knows only other names would refuse "dot".
	config := newTLSConfig(addr.host, opts.Roots)
	return newPool(maxTCPConns, func(ctx context.Context, changed func()) (conn, error) {
		stream, err := dialTLS(ctx, d, config())
		if err != nil {
			return nil, err
		}
		return dotConn{newStreamConn(stream, tap, changed)}, nil
	})
}

// A dotConn is a streamConn that pads its queries.
type dotConn struct{ *streamConn }

func (c dotConn) exchange(ctx context.Context, query []byte) ([]byte, error) {
	return c.streamConn.exchange(ctx, padded(query))
}
