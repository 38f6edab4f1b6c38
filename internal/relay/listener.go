package relay

import (
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// easiestListener prefers plain DNS, which needs no certificate.
func easiestListener(all []server.Address) server.Address {
	return all[max(0, slices.IndexFunc(all, func(a server.Address) bool { return !isEncrypted(a) }))]
}

// Target returns what a program on this host gives as --listen to ask a listener.
func Target(listen server.Address) string {
	if isEncrypted(listen) {
		return listen.Scheme() + "://" + reachableAt(listen).String()
	}
	return reachableAt(listen).String()
}

// OpenListener returns a transport to a listener of the relay, in its protocol.
// A certificate seldom covers the address that is asked, so the one of the
// settings, if this user can read it, is trusted and supplies the name.
func OpenListener(cfg *config.Config, listen server.Address, opts transport.Options) (*transport.Upstream, error) {
	at, text := reachableAt(listen), Target(listen)
	if isEncrypted(listen) && cfg.CAFile != "" {
		var err error
		if opts.Roots, err = readRoots(cfg.CAFile); err != nil {
			return nil, fmt.Errorf("--ca-file: %w", err)
		}
	}
	if isEncrypted(listen) && cfg.TLSCert != "" {
		if leaf, err := certs.Leaf(cfg.TLSCert); err == nil {
			text = listen.Scheme() + "://" + net.JoinHostPort(coveredName(leaf, at.Addr()), strconv.Itoa(int(at.Port())))
			opts.Roots = append(opts.Roots, leaf)
			opts.Hosts = func(wire.Name) []netip.Addr { return []netip.Addr{at.Addr()} }
			opts.Dial = func(ctx context.Context, network string, _ netip.AddrPort) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, at.String())
			}
		}
	}
	addr, err := transport.ParseAddress(text)
	if err != nil {
		return nil, err
	}
	return transport.New(addr, opts)
}

// coveredName returns a host for which leaf is good: ip, if it can be.
func coveredName(leaf *x509.Certificate, ip netip.Addr) string {
	names := certs.Names(leaf)
	if len(names) == 0 || slices.Contains(names, ip.String()) {
		return ip.String()
	}
	return strings.Replace(names[0], "*", "relay", 1)
}
