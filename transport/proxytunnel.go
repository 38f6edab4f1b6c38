package transport

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/proxy"
)

const (
	// tunnelTimeout bounds reaching the proxy and the handshake with it.
	tunnelTimeout      = 8 * time.Second
	maxConnectResponse = 16 << 10
)

// A tunnel opens connections to one target through a proxy. The target's host
// name is never looked up here.
type tunnel struct {
	proxy   *Proxy
	target  string
	server  *dialer
	opening atomic.Int32 // dials in progress
}

func newTunnel(p *Proxy, target Address, opts Options) *tunnel {
	opts.Proxy = nil // the proxy, and whoever resolves its name, are reached directly
	return &tunnel{proxy: p, target: hostAndPort(target), server: newDialer(p.server, opts)}
}

func (t *tunnel) close() { t.server.close() }

func (t *tunnel) dial(ctx context.Context) (net.Conn, error) {
	t.opening.Add(1)
	defer t.opening.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, tunnelTimeout)
	defer cancel()
	conn, err := t.server.dialTCP(ctx)
	if err != nil {
		return nil, t.failure(err.Error(), err)
	}
	keepOpen := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if t.proxy.scheme == proxySOCKS {
		err = socksHandshake(conn, t.target, t.proxy.login)
	} else {
		err = connectHandshake(conn, t.target, t.proxy.login)
	}
	if !keepOpen() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, t.handshakeFailure(err)
	}
	return conn, nil
}

func (t *tunnel) handshakeFailure(err error) error {
	_, broken := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return t.failure("no connection to "+t.target+" in time; check the proxy", err)
	case broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return t.failure("it hung up; check its protocol and port, and that it allows "+t.target, err)
	}
	return t.failure(err.Error(), err)
}

func (t *tunnel) failure(text string, cause error) error {
	return &explainedError{text: "proxy " + t.proxy.String() + ": " + text, cause: cause}
}

// A tunneled transport blames the proxy when a query's time runs out before the
// dial's does, which would otherwise look like a silent upstream.
type tunneled struct {
	Transport
	tunnel *tunnel
}

func (t tunneled) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	reply, err := t.Transport.Exchange(ctx, query)
	if errors.Is(err, context.DeadlineExceeded) && t.tunnel.opening.Load() > 0 {
		err = t.tunnel.handshakeFailure(err)
	}
	return reply, err
}

// dialed hands the SOCKS client a connection that is already open.
type dialed struct{ conn net.Conn }

func (d dialed) Dial(_, _ string) (net.Conn, error) { return d.conn, nil }

func socksHandshake(conn net.Conn, target string, login *url.Userinfo) error {
	var auth *proxy.Auth
	if login != nil {
		password, _ := login.Password()
		auth = &proxy.Auth{User: login.Username(), Password: password}
	}
	client, err := proxy.SOCKS5("tcp", "proxy:1080", auth, dialed{conn}) // the address goes unused
	if err != nil {
		return err
	}
	_, err = client.Dial("tcp", target)
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	// The client's errors have no types. One that is not known here goes out as it is.
	switch text := fmt.Sprint(err); {
	case strings.Contains(text, "authentication"):
		return loginError(login)
	case strings.HasPrefix(text, "unexpected protocol version"):
		return errors.New("it does not speak SOCKS5; check its protocol and port")
	case strings.HasPrefix(text, "unknown error "):
		return fmt.Errorf("it did not connect to %s: %s", target, strings.TrimPrefix(text, "unknown error "))
	}
	return err
}

// connectHandshake repeats none of the proxy's text, which may echo credentials.
func connectHandshake(conn net.Conn, target string, login *url.Userinfo) error {
	request := "CONNECT " + target + " HTTP/1.1\r\nHost: " + target + "\r\n"
	if login != nil {
		password, _ := login.Password()
		request += "Proxy-Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(login.Username()+":"+password)) + "\r\n"
	}
	if _, err := io.WriteString(conn, request+"\r\n"); err != nil {
		return err
	}
	status, err := readConnectStatus(conn)
	switch {
	case err != nil:
		return err
	case status == http.StatusProxyAuthRequired:
		return loginError(login)
	case status/100 != 2:
		return fmt.Errorf("it did not connect to %s: HTTP %d %s", target, status, http.StatusText(status))
	}
	return nil
}

// readConnectStatus reads byte by byte, as all behind the header is the target's.
func readConnectStatus(conn net.Conn) (int, error) {
	const start = "HTTP/"
	errNotHTTP := errors.New("it does not speak HTTP; check its protocol and port")
	var header []byte
	for next := make([]byte, 1); !bytes.HasSuffix(header, []byte("\n\r\n")) && !bytes.HasSuffix(header, []byte("\n\n")); {
		if _, err := io.ReadFull(conn, next); err != nil {
			return 0, err
		}
		switch header = append(header, next[0]); {
		case len(header) <= len(start) && !strings.HasPrefix(start, string(header)):
			return 0, errNotHTTP
		case len(header) > maxConnectResponse:
			return 0, fmt.Errorf("its response is longer than %d KiB", maxConnectResponse>>10)
		}
	}
	response, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(header)), &http.Request{Method: http.MethodConnect})
	if err != nil {
		return 0, errNotHTTP
	}
	_ = response.Body.Close()
	return response.StatusCode, nil
}

func loginError(login *url.Userinfo) error {
	if login == nil {
		return errors.New("it wants credentials; put USER:PASSWORD@ before its host")
	}
	return errors.New("it refused the credentials; check the user name and password")
}
