package transport

import (
	"context"
	"net/http/httptrace"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// newDoH3 returns a Transport for DNS over HTTPS (RFC 8484) on HTTP/3.
func newDoH3(addr Address, opts Options, d *dialer) Transport {
	endpoint, err := newDoHEndpoint(addr.url(), newPacketTap(addr, opts))
	if err != nil {
		return newPool(1, func(context.Context, func()) (conn, error) { return nil, err })
	}
	setup := &http3.Transport{DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes}
	return newQUICPool(d, opts.dohConns(), quicProtocol{
		alpn: http3.NextProtoH3, noError: quic.ApplicationErrorCode(http3.ErrCodeNoError), overTCP: schemeHTTPS,
		controlStreams: true,
		start: func(c *quic.Conn) quicExchange {
			client := setup.NewClientConn(c)
			return func(ctx context.Context, query []byte, opened func()) ([]byte, error) {
				ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: opened})
				return endpoint.exchange(ctx, client, query)
			}
		},
	})
}
