package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A conn carries many queries at once. The relay's own transports would not
// do: they retry, and pass over the very replies that are sought here.
type conn interface {
	exchange(ctx context.Context, query []byte) (reply []byte, err error)
	close()
}

// A dialer connects from an address. stray gets any reply that belongs to no query.
type dialer func(ctx context.Context, from netip.Addr, to netip.AddrPort, stray func([]byte)) (conn, error)

// A listener is a way to ask the relay.
type listener struct {
	name, scheme      string
	dial              dialer
	datagrams, zeroID bool
}

func (l listener) event() event { return event("clients over " + l.name) }

var (
	overTCP   = listener{name: "TCP", dial: dialTCP}
	listeners = []listener{
		{name: "UDP", dial: dialUDP, datagrams: true},
		overTCP,
		{name: "DoT", scheme: "tls://", dial: dialDoT},
		{name: "DoH", scheme: "https://", dial: dialDoH},
		{name: "DoQ", scheme: "quic://", dial: dialDoQ, zeroID: true},
		{name: "DoH3", scheme: "h3://", dial: dialDoH3},
	}
)

func tlsConfig(alpn string) *tls.Config {
	return &tls.Config{RootCAs: dnstest.DefaultCA().Pool(), ServerName: dnstest.Hostname, NextProtos: []string{alpn}}
}

func streamDialer(from netip.Addr) *net.Dialer {
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}
}

func dialUDP(_ context.Context, from netip.Addr, to netip.AddrPort, stray func([]byte)) (conn, error) {
	socket, err := net.DialUDP("udp", &net.UDPAddr{IP: from.AsSlice()}, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return nil, err
	}
	_ = socket.SetReadBuffer(maxWaiting * 4096) // as much as the system allows
	return newPipeline(socket, stray), nil
}

func dialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort, stray func([]byte)) (conn, error) {
	socket, err := streamDialer(from).DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	return newPipeline(socket, stray), nil
}

func dialDoT(ctx context.Context, from netip.Addr, to netip.AddrPort, stray func([]byte)) (conn, error) {
	socket, err := (&tls.Dialer{NetDialer: streamDialer(from), Config: tlsConfig("dot")}).DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	return newPipeline(socket, stray), nil
}

func dialDoH(ctx context.Context, from netip.Addr, to netip.AddrPort, _ func([]byte)) (conn, error) {
	transport := &http.Transport{DialContext: streamDialer(from).DialContext, TLSClientConfig: tlsConfig("h2"), Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP2(true)
	h2, err := transport.NewClientConn(ctx, "https", to.String())
	if err != nil {
		return nil, err
	}
	return httpConn{h2, to, func() { h2.Close() }}, nil
}

func dialDoQ(ctx context.Context, from netip.Addr, to netip.AddrPort, _ func([]byte)) (conn, error) {
	return dialQUIC(ctx, from, to, "doq", 0)
}

func dialDoH3(ctx context.Context, from netip.Addr, to netip.AddrPort, _ func([]byte)) (conn, error) {
	c, err := dialQUIC(ctx, from, to, http3.NextProtoH3, quic.ApplicationErrorCode(http3.ErrCodeNoError))
	if err != nil {
		return nil, err
	}
	return httpConn{new(http3.Transport).NewClientConn(c.conn), to, c.close}, nil
}

type quicConn struct {
	conn    *quic.Conn
	socket  *net.UDPConn
	goodbye quic.ApplicationErrorCode
}

func dialQUIC(ctx context.Context, from netip.Addr, to netip.AddrPort, alpn string, goodbye quic.ApplicationErrorCode) (*quicConn, error) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: from.AsSlice()})
	if err != nil {
		return nil, err
	}
	c, err := quic.Dial(ctx, socket, net.UDPAddrFromAddrPort(to), tlsConfig(alpn), &quic.Config{HandshakeIdleTimeout: waitTimeout})
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &quicConn{c, socket, goodbye}, nil
}

func (c *quicConn) exchange(ctx context.Context, query []byte) ([]byte, error) {
	stream, err := c.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { stream.CancelRead(0) })()
	if _, err := stream.Write(dnstest.Frame(query)); err != nil {
		return nil, err
	}
	_ = stream.Close() // the read tells of any trouble
	reply, err := dnstest.ReadFrame(stream)
	if err != nil {
		return nil, err
	}
	if extra, _ := io.Copy(io.Discard, stream); extra > 0 {
		return nil, errors.New("bytes follow the reply")
	}
	return reply, nil
}

func (c *quicConn) close() {
	_ = c.conn.CloseWithError(c.goodbye, "")
	c.socket.Close()
}

type httpConn struct {
	http.RoundTripper
	to  netip.AddrPort
	end func()
}

func (c httpConn) close() { c.end() }

// exchange uses GET for odd IDs, and POST for the others.
func (c httpConn) exchange(ctx context.Context, query []byte) ([]byte, error) {
	method, url, body := http.MethodPost, "https://"+c.to.String()+"/dns-query", io.Reader(bytes.NewReader(query))
	if query[1]%2 == 1 {
		method, url, body = http.MethodGet, url+"?dns="+base64.RawURLEncoding.EncodeToString(query), nil
	}
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", dnstest.ContentType)
	return fetch(c, request, dns.MaxMsgSize)
}

// fetch returns up to limit bytes of a successful response.
func fetch(via http.RoundTripper, request *http.Request, limit int64) ([]byte, error) {
	response, err := via.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, limit))
}
