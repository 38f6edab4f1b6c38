package listen

import (
	"fmt"
	"strings"
)

// A Protocol is what clients speak to an address.
type Protocol uint8

// The protocols. Plain is unencrypted DNS, on both UDP and TCP.
const (
	Plain Protocol = iota
	TLS
	HTTPS
	HTTP3
	QUIC
)

// DoHPath is the only path that HTTP listeners serve.
const DoHPath = "/dns-query"

var protocols = [...]struct {
	scheme   string
	port     uint16
	tcp, udp bool
	alpn     []string
}{
	Plain: {port: dnsPort, tcp: true, udp: true},
	TLS:   {scheme: "tls", port: 853, tcp: true, alpn: []string{"dot"}},
	HTTPS: {scheme: "https", port: 443, tcp: true, alpn: []string{"h2", "http/1.1"}},
	HTTP3: {scheme: "h3", port: 443, udp: true, alpn: []string{"h3"}},
	QUIC:  {scheme: "quic", port: 853, udp: true, alpn: []string{"doq"}},
}

// cutProtocol takes the scheme and the path off an address.
func cutProtocol(s string) (p Protocol, hostPort string, err error) {
	scheme, rest, found := strings.Cut(s, "://")
	if !found {
		return Plain, s, nil
	}
	for p = TLS; p <= QUIC; p++ {
		if !strings.EqualFold(scheme, protocols[p].scheme) {
			continue
		}
		hostPort, path, _ := strings.Cut(rest, "/")
		if path != "" && "/"+path != DoHPath {
			return p, "", fmt.Errorf("leave out the path; https:// and h3:// serve %s only", DoHPath)
		}
		return p, hostPort, nil
	}
	return Plain, "", fmt.Errorf("use tls://, https://, h3:// or quic://, or for UDP and TCP an address without a scheme, such as 127.0.0.1:%d", dnsPort)
}

// DefaultPort returns the port of an address that names none.
func (p Protocol) DefaultPort() uint16 { return protocols[p].port }

// ALPN returns the names by which a TLS handshake agrees on p.
func (p Protocol) ALPN() []string { return protocols[p].alpn }

// Prefix returns what an address of p starts with, such as "tls://".
func (p Protocol) Prefix() string {
	if p == Plain {
		return ""
	}
	return protocols[p].scheme + "://"
}

// sharedNetwork names a network that both p and q need, if there is one.
func (p Protocol) sharedNetwork(q Protocol) string {
	switch a, b := protocols[p], protocols[q]; {
	case a.tcp && b.tcp:
		return "TCP"
	case a.udp && b.udp:
		return "UDP"
	}
	return ""
}

// CheckPorts reports two addresses whose protocols need the same TCP or UDP
// port. It binds nothing.
func CheckPorts(addrs []Address) error {
	all := Endpoints(addrs)
	for i, a := range all {
		for _, b := range all[:i] {
			network, port := a.protocol.sharedNetwork(b.protocol), a.addr.Port()
			if network != "" && port != 0 && (a.covers(b.addr) || b.covers(a.addr)) {
				return fmt.Errorf("cannot listen on both %s and %s: each needs %s port %d; give one of them another port", b, a, network, port)
			}
		}
	}
	return nil
}
