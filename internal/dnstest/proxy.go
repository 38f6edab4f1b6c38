package dnstest

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"testing"
)

// ProxySchemes lists the kinds of [Proxy].
var ProxySchemes = []string{"socks5", "http"}

// A Proxy is a SOCKS5 or HTTP CONNECT server. It connects only to 127.0.0.1,
// which it also knows as [Hostname].
type Proxy struct {
	scheme, login string
	listener      net.Listener
	cancel        context.CancelFunc
	running       sync.WaitGroup

	mu      sync.Mutex
	targets []string
}

// StartProxy runs a proxy until the test ends. It demands login, a
// "user:password", unless that is empty.
func StartProxy(t testing.TB, scheme, login string) *Proxy {
	t.Helper()
	return StartProxyAt(t, "127.0.0.1:0", scheme, login)
}

// StartProxyAt is like StartProxy at a chosen address.
func StartProxyAt(t testing.TB, addr, scheme, login string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	p := &Proxy{scheme: scheme, login: login, listener: listener, cancel: cancel}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(ctx, client) })
		}
	})
	t.Cleanup(p.Stop)
	return p
}

// Addr returns the listening address.
func (p *Proxy) Addr() netip.AddrPort { return p.listener.Addr().(*net.TCPAddr).AddrPort() }

// URL returns the proxy's URL, with the login as it was given.
func (p *Proxy) URL() string {
	if p.login == "" {
		return fmt.Sprintf("%s://%s", p.scheme, p.Addr())
	}
	return fmt.Sprintf("%s://%s@%s", p.scheme, p.login, p.Addr())
}

// Targets returns each HOST:PORT that an authenticated client has asked for, once and sorted.
func (p *Proxy) Targets() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Compact(slices.Sorted(slices.Values(p.targets)))
}

// Stop closes the listener and every tunnel.
func (p *Proxy) Stop() {
	_ = p.listener.Close()
	p.cancel()
	p.running.Wait()
}

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = client.Close() })

	const socksAddress = "\x00\x01\x00\x00\x00\x00\x00\x00"
	handshake, granted, refused := p.readSOCKS, "\x05\x00"+socksAddress, "\x05\x05"+socksAddress
	if p.scheme == "http" {
		handshake, granted, refused = p.readConnect, "HTTP/1.1 200 OK\r\n\r\n", "HTTP/1.1 502 Bad Gateway\r\n\r\n"
	}
	in := bufio.NewReader(client)
	target, authenticated := handshake(in, client)
	if !authenticated {
		return
	}
	server, err := p.connect(target)
	if err != nil {
		_, _ = io.WriteString(client, refused)
		return
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	_, _ = io.WriteString(client, granted)
	p.running.Go(func() {
		defer hangUp()
		_, _ = io.Copy(server, in)
	})
	_, _ = io.Copy(client, server)
}

func (p *Proxy) connect(target string) (net.Conn, error) {
	p.mu.Lock()
	p.targets = append(p.targets, target)
	p.mu.Unlock()
	host, port, _ := net.SplitHostPort(target)
	if host != Hostname && host != "127.0.0.1" {
		return nil, fmt.Errorf("unknown host %q", host)
	}
	return net.Dial("tcp", "127.0.0.1:"+port)
}

func (p *Proxy) readConnect(in *bufio.Reader, out io.Writer) (target string, authenticated bool) {
	request, err := http.ReadRequest(in)
	if err != nil || request.Method != http.MethodConnect {
		return "", false
	}
	if p.login != "" && request.Header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte(p.login)) {
		_, _ = io.WriteString(out, "HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
		return "", false
	}
	return request.Host, true
}

// readSOCKS follows RFC 1928 and RFC 1929.
func (p *Proxy) readSOCKS(in *bufio.Reader, out io.Writer) (target string, authenticated bool) {
	const version, noLogin, withLogin, noMethod, typeIPv4, typeName = 5, 0, 2, 0xff, 1, 3
	var err error
	read := func(n byte) []byte {
		field := make([]byte, n)
		if err == nil {
			_, err = io.ReadFull(in, field)
		}
		return field
	}
	counted := func() []byte { return read(read(1)[0]) }
	send := func(reply ...byte) { _, _ = out.Write(reply) }

	if read(1)[0] != version {
		return "", false
	}
	switch methods := counted(); {
	case p.login == "":
		send(version, noLogin)
	case !bytes.Contains(methods, []byte{withLogin}):
		send(version, noMethod)
		return "", false
	default:
		send(version, withLogin)
		read(1)
		if user, password := counted(), counted(); string(user)+":"+string(password) != p.login {
			send(1, 1)
			return "", false
		}
		send(1, 0)
	}

	var host string
	switch read(4)[3] {
	case typeName:
		host = string(counted())
	case typeIPv4:
		host = net.IP(read(net.IPv4len)).String()
	default:
		host = net.IP(read(net.IPv6len)).String()
	}
	port := binary.BigEndian.Uint16(read(2))
	return net.JoinHostPort(host, strconv.Itoa(int(port))), err == nil
}
