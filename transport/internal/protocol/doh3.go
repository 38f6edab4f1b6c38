package protocol

import (
	"context"
	"net/http/httptrace"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/h2"
)

// newDoH3 returns a Transport for DNS over HTTPS (RFC 8484) on HTTP/3.
func newDoH3(cfg Config) (exchange.Transport, error) {
	endpoint, err := newDoHEndpoint(cfg.URL, cfg.tap)
	if err != nil {
		return nil, err
	}
	setup := &http3.Transport{DisableCompression: true, MaxResponseHeaderBytes: h2.MaxHeaderBytes}
	conns := newQUICPool(cfg, cfg.dohConns(), quicProtocol{
		noError: quic.ApplicationErrorCode(http3.ErrCodeNoError), controlStreams: true,
		start: func(c *quic.Conn) quicExchange {
			client := setup.NewClientConn(c)
			return func(ctx context.Context, query []byte, opened func()) ([]byte, error) {
				ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: opened})
				return endpoint.exchangeOver(ctx, client, query)
			}
		},
	})
	return dohTransport{conns, endpoint}, nil
}
