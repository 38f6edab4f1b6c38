package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport/internal/protocol"
)

const (
	proxySOCKS = "socks5"
	proxyHTTP  = "http"

	// maxCredentialSize is the most that SOCKS can carry (RFC 1929).
	maxCredentialSize = 255
)

// A Proxy is a SOCKS5 or HTTP CONNECT server that carries TCP connections and
// resolves their host names.
type Proxy struct {
	scheme string
	server Address
	login  *url.Userinfo // nil if there is none
}

// ParseProxy reads the URL of a proxy:
//
//	socks5://[USER:PASSWORD@]HOST[:PORT]   http://[USER:PASSWORD@]HOST[:PORT]
//
// The ports default to 1080 and 80, and socks5h:// is the same as socks5://.
// An error says what is wrong without repeating credentials.
func ParseProxy(s string) (*Proxy, error) {
	scheme, rest, err := cutScheme(s)
	if err != nil {
		return nil, err
	}
	var p Proxy
	var port string
	switch scheme {
	case proxySOCKS, proxySOCKS + "h":
		p.scheme, port = proxySOCKS, "1080"
	case proxyHTTP:
		p.scheme, port = proxyHTTP, "80"
	default:
		return nil, errors.New("a proxy's URL starts with socks5:// or http://")
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		if p.login, err = parseLogin(rest[:at], p.scheme); err != nil {
			return nil, err
		}
		rest = rest[at+1:]
	}
	if rest = strings.TrimSuffix(rest, "/"); strings.ContainsAny(rest, "/?#") {
		return nil, errors.New("a proxy's URL takes a host and a port, and no path")
	}
	if _, _, err := net.SplitHostPort(rest); err != nil {
		rest = net.JoinHostPort(strings.Trim(rest, "[]"), port)
	}
	if p.server, err = parseHostPort(schemeTCP, rest); err != nil {
		return nil, err
	}
	return &p, nil
}

func parseLogin(s, scheme string) (*url.Userinfo, error) {
	escapedUser, escapedPassword, _ := strings.Cut(s, ":")
	user, userErr := url.PathUnescape(escapedUser)
	password, passwordErr := url.PathUnescape(escapedPassword)
	switch {
	case userErr != nil || passwordErr != nil:
		return nil, errors.New("the URL is not valid: write a % in its credentials as %25")
	case user == "":
		return nil, errors.New("the user name before the @ is missing")
	case scheme == proxySOCKS && max(len(user), len(password)) > maxCredentialSize:
		return nil, fmt.Errorf("SOCKS takes a user name and a password of at most %d bytes", maxCredentialSize)
	}
	return url.UserPassword(user, password), nil
}

// String returns the proxy's URL without credentials.
func (p *Proxy) String() string { return p.scheme + "://" + hostAndPort(p.server) }

// Dial opens a TCP connection to address, a HOST:PORT, through the proxy. The
// proxy itself is found and reached as an upstream would be under opts.
func (p *Proxy) Dial(ctx context.Context, address string, opts Options) (net.Conn, error) {
	target, err := parseHostPort(schemeTCP, address)
	if err != nil {
		return nil, err
	}
	opts.Proxy = p
	b := newBootstrap(target, opts)
	defer b.close()
	return newTunnel(p, target, opts, b).dial(ctx)
}

// refuses returns why p cannot carry the upstream at addr, or nil if it can.
func (p *Proxy) refuses(addr Address, opts Options) error {
	if isOwnAddress(p.server, opts) {
		return fmt.Errorf("the proxy %s is the relay's own address: name another", p)
	}
	if addr.IsNetwork() || addr.protocol().NeedsUDP {
		return fmt.Errorf("%s needs UDP, which the proxy %s cannot carry: use %s", addr, p, protocol.Schemes(false))
	}
	return nil
}
