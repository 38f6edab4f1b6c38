// Package protocol speaks DNS to one server over UDP, TCP, TLS, QUIC or HTTPS.
// A protocol is a file with a constructor, and a row in the table below.
package protocol

import (
	"crypto/tls"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// A Protocol is all that other code knows about one way to carry DNS.
type Protocol struct {
	Scheme   string
	Port     uint16 // the default
	HTTP     bool   // its address is a URL, with credentials and a path
	NeedsUDP bool   // so a proxy cannot carry it
	// BootstrapTimeout, if set, gives a server more time than usual to resolve
	// an upstream's host name.
	BootstrapTimeout time.Duration

	alpn    []string
	overTCP string // the scheme to advise where UDP is blocked
	open    func(Config) (exchange.Transport, error)
}

var table = []Protocol{
	{Scheme: "udp", Port: 53, NeedsUDP: true, open: newUDP},
	{Scheme: "tcp", Port: 53, open: newTCP},
	// RFC 7858 asks for no ALPN, and a server that knows only other names would refuse "dot".
	{Scheme: "tls", Port: 853, open: newDoT},
	{Scheme: "quic", Port: 853, NeedsUDP: true, alpn: []string{"doq"}, overTCP: "tls", open: newDoQ},
	{Scheme: "https", Port: 443, HTTP: true, BootstrapTimeout: 4 * time.Second, alpn: []string{"h2", "http/1.1"}, open: newDoH},
	{Scheme: "h3", Port: 443, HTTP: true, NeedsUDP: true, alpn: []string{"h3"}, overTCP: "https", open: newDoH3},
}

// ByScheme returns the protocol with that scheme, or the zero Protocol.
func ByScheme(scheme string) Protocol {
	if i := slices.IndexFunc(table, func(p Protocol) bool { return p.Scheme == scheme }); i >= 0 {
		return table[i]
	}
	return Protocol{}
}

// Schemes lists the schemes for an error message, as in "tcp://, tls:// or https://".
func Schemes(withUDP bool) string {
	var list []string
	for _, p := range table {
		if withUDP || !p.NeedsUDP {
			list = append(list, p.Scheme+"://")
		}
	}
	return strings.Join(list[:len(list)-1], ", ") + " or " + list[len(list)-1]
}

// A Config describes one upstream. The fields that transport.Options has too
// mean the same.
type Config struct {
	Name       string // the address without secrets
	URL        string // for HTTP, with secrets
	Dialer     *socket.Dialer
	Identity   socket.Identity
	DoHConns   int
	SourcePort uint16
	OnPacket   func(upstream string, sent bool, msg []byte)

	protocol Protocol
	tls      func() *tls.Config
}

// New returns a transport that opens no connection until the first exchange.
func (p Protocol) New(cfg Config) (exchange.Transport, error) {
	cfg.protocol, cfg.tls = p, cfg.Identity.TLSConfig(p.alpn...)
	return p.open(cfg)
}

type tapFunc func(sent bool, msg []byte)

// tap shows a message to OnPacket, as it is on the wire.
func (c *Config) tap(sent bool, msg []byte) {
	if c.OnPacket != nil {
		c.OnPacket(c.Name, sent, msg)
	}
}
