package server

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// idInServerName returns the NAME of a client that asked for NAME.HOST, where HOST is a
// name of the certificate or the parent of one of its wildcards.
func (s *Server) idInServerName(state *tls.ConnectionState) string {
	if state == nil || s.opts.CertificateNames == nil {
		return ""
	}
	id, host, _ := strings.Cut(strings.ToLower(state.ServerName), ".")
	isHost := func(name string) bool { return strings.EqualFold(strings.TrimPrefix(name, "*."), host) }
	if host != "" && slices.ContainsFunc(s.opts.CertificateNames(), isHost) && config.IsClientID(id) {
		return id
	}
	return ""
}

// idInPath returns the NAME of /dns-query/NAME, if any, and whether DNS is served at path.
// Only a label is an ID, since the resolver also knows clients by other keys, such as MACs.
func idInPath(path string) (id string, ok bool) {
	if path == listen.DoHPath {
		return "", true
	}
	id, ok = strings.CutPrefix(path, listen.DoHPath+"/")
	if id = strings.ToLower(strings.TrimSuffix(id, "/")); !ok || !config.IsClientID(id) {
		return "", false
	}
	return strings.Clone(id), true // or a log that keeps it would keep the whole request line
}

// dohClient returns who is behind a request. Each proxy appends its own peer to
// X-Forwarded-For, so the header is true from the right for as long as the addresses are trusted.
func (s *Server) dohClient(r *http.Request) (netip.AddrPort, *httpError) {
	client, lines := clientOf(r.RemoteAddr), r.Header["X-Forwarded-For"]
	if len(lines) == 0 || s.opts.TrustedProxies == nil {
		return client, nil
	}
	proxies := s.opts.TrustedProxies()
	for _, hop := range slices.Backward(strings.Split(strings.Join(lines, ","), ",")) {
		peer := client.Addr().Unmap().WithZone("")
		if !slices.ContainsFunc(proxies, func(p netip.Prefix) bool { return p.Contains(peer) }) {
			break
		}
		if hop = strings.TrimSpace(hop); hop == "" {
			continue
		}
		// To take it for the proxy's own query would give a stranger the proxy's access.
		if client = parseHop(hop); !client.IsValid() {
			return client, &httpError{http.StatusBadRequest, "X-Forwarded-For must hold IP addresses"}
		}
	}
	return client, nil
}

// parseHop also takes a port, which some proxies add.
func parseHop(text string) netip.AddrPort {
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return netip.AddrPortFrom(addr, 0)
	}
	return clientOf(text)
}
