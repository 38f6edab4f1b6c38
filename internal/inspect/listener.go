package inspect

import (
	"context"
	"crypto/x509"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// EasiestListener returns the listener to ask. It prefers plain DNS, which needs no certificate.
func EasiestListener(all []listen.Address) listen.Address {
	return all[max(0, slices.IndexFunc(all, func(a listen.Address) bool { return !a.Encrypted() }))]
}

// Target returns what a program on this host gives as --listen to ask a listener.
func Target(addr listen.Address) string {
	if addr.Encrypted() {
		return addr.Scheme() + "://" + addr.Reachable().String()
	}
	return addr.Reachable().String()
}

// OpenListener returns a transport to a listener of the relay, in its protocol.
// A certificate seldom covers the address that is asked, so the one of the
// settings, if this user can read it, is trusted and supplies the name.
func OpenListener(cfg *config.Config, addr listen.Address, opts transport.Options) (*transport.Upstream, error) {
	at, text := addr.Reachable(), Target(addr)
	if addr.Encrypted() {
		var err error
		if opts.Roots, err = cfg.Roots(); err != nil {
			return nil, err
		}
	}
	if addr.Encrypted() && cfg.TLSCert != "" {
		if leaf, err := certs.Leaf(cfg.TLSCert); err == nil {
			text = addr.Scheme() + "://" + net.JoinHostPort(coveredName(leaf, at.Addr()), strconv.Itoa(int(at.Port())))
			opts.Roots = append(opts.Roots, leaf)
			opts.Hosts = func(wire.Name) []netip.Addr { return []netip.Addr{at.Addr()} }
			opts.Dial = func(ctx context.Context, network string, _ netip.AddrPort) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, at.String())
			}
		}
	}
	target, err := transport.ParseAddress(text)
	if err != nil {
		return nil, err
	}
	return transport.New(target, opts)
}

// coveredName returns a host for which leaf is good: ip, if it can be.
func coveredName(leaf *x509.Certificate, ip netip.Addr) string {
	names := certs.Names(leaf)
	if len(names) == 0 || slices.Contains(names, ip.String()) {
		return ip.String()
	}
	return strings.Replace(names[0], "*", "relay", 1)
}
