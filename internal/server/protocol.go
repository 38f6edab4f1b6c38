package server

import (
	"fmt"
	"strings"
)

// A protocol is what clients speak to an address.
type protocol uint8

const (
	plain protocol = iota
	overTLS
	overHTTPS
	overHTTP3
	overQUIC
)

// dohPath is the only path that HTTP listeners serve.
const dohPath = "/dns-query"

var protocols = [...]struct {
	scheme   string
	port     uint16
	tcp, udp bool
	alpn     []string
}{
	plain:     {port: dnsPort, tcp: true, udp: true},
	overTLS:   {scheme: "tls", port: 853, tcp: true, alpn: []string{"dot"}},
	overHTTPS: {scheme: "https", port: 443, tcp: true, alpn: []string{"h2", "http/1.1"}},
	overHTTP3: {scheme: "h3", port: 443, udp: true, alpn: []string{"h3"}},
	overQUIC:  {scheme: "quic", port: 853, udp: true, alpn: []string{"doq"}},
}

// cutProtocol takes the scheme and the path off an address.
func cutProtocol(s string) (p protocol, hostPort string, err error) {
	scheme, rest, found := strings.Cut(s, "://")
	if !found {
		return plain, s, nil
	}
	for p = overTLS; p <= overQUIC; p++ {
		if !strings.EqualFold(scheme, protocols[p].scheme) {
			continue
		}
		hostPort, path, _ := strings.Cut(rest, "/")
		if path != "" && "/"+path != dohPath {
			return p, "", fmt.Errorf("leave out the path; https:// and h3:// serve %s only", dohPath)
		}
		return p, hostPort, nil
	}
	return plain, "", fmt.Errorf("use tls://, https://, h3:// or quic://, or for UDP and TCP an address without a scheme, such as 127.0.0.1:%d", dnsPort)
}

// prefix is what an address of p starts with.
func (p protocol) prefix() string {
	if p == plain {
		return ""
	}
	return protocols[p].scheme + "://"
}

// sharedNetwork names a network that both p and q need, if there is one.
func (p protocol) sharedNetwork(q protocol) string {
	switch a, b := protocols[p], protocols[q]; {
	case a.tcp && b.tcp:
		return "TCP"
	case a.udp && b.udp:
		return "UDP"
	}
	return ""
}

// CheckPorts reports two addresses whose protocols need the same TCP or UDP
// port, as [Listen] would. It binds nothing.
func CheckPorts(addrs []Address) error {
	all := endpoints(addrs)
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
