// Package dial resolves a host name and connects to whichever of its addresses
// works, by Happy Eyeballs (RFC 8305). The caller supplies the look-up, because
// the system's resolver may point back at the relay itself.
package dial

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// attemptDelay is how long one address is tried before the next is too (RFC 8305, section 5).
	attemptDelay = 250 * time.Millisecond
	// certificateGrace is how long the last address gets once another has shown a
	// bad certificate. Without a limit, a dead address would hide that error.
	certificateGrace = 1500 * time.Millisecond
)

// A Lookup returns at least one address of a host name, or an error.
type Lookup func(ctx context.Context, host string) ([]netip.Addr, error)

// TCP connects to address, a HOST:PORT. It calls connect, which is like
// [net.Dialer.DialContext], with IP addresses only.
func TCP(ctx context.Context, address string, lookup Lookup, connect func(ctx context.Context, network, address string) (net.Conn, error)) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := Resolve(ctx, host, lookup)
	if err != nil {
		return nil, err
	}
	conn, _, err := Race(ctx, ips, func(ctx context.Context, ip netip.Addr) (net.Conn, error) {
		return connect(ctx, "tcp", net.JoinHostPort(ip.String(), port))
	}, func(late net.Conn) { late.Close() })
	return conn, err
}

// TLS is [TCP] with a handshake for address's host, which is part of the race.
func TLS(ctx context.Context, address string, lookup Lookup, config *tls.Config) (net.Conn, error) {
	secure := tls.Dialer{Config: config.Clone()}
	secure.Config.ServerName, _, _ = net.SplitHostPort(address) // TCP reports a bad address
	return TCP(ctx, address, lookup, secure.DialContext)
}

// Resolve returns the addresses of host in the order in which to try them.
// It does not call lookup if host is an IP address.
func Resolve(ctx context.Context, host string, lookup Lookup) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	ips, err := lookup(ctx, host)
	return Alternate(ips), err
}

// Alternate returns ips with IPv4 and IPv6 taking turns, so that a broken
// family costs one attempt. The first address stays first.
func Alternate(ips []netip.Addr) []netip.Addr {
	var same, other []netip.Addr
	for _, ip := range ips {
		if ip = ip.Unmap(); ip.Is4() == ips[0].Unmap().Is4() {
			same = append(same, ip)
		} else {
			other = append(other, ip)
		}
	}
	for i, ip := range other {
		same = slices.Insert(same, min(2*i+1, len(same)), ip)
	}
	return same
}

// Race tries addrs in order, and starts the next attempt when one fails or has
// run for 250 ms. It returns the first connection with its address, and discards
// any later ones. If no attempt succeeds, it returns a bad certificate's error,
// or else the first.
func Race[Addr, Conn any](ctx context.Context, addrs []Addr, connect func(context.Context, Addr) (Conn, error), discard func(Conn)) (Conn, Addr, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		addr Addr
		conn Conn
		err  error
	}
	ended := make(chan attempt)
	try := func(addr Addr) {
		conn, err := connect(ctx, addr)
		select {
		case ended <- attempt{addr, conn, err}:
		case <-ctx.Done():
			if err == nil {
				discard(conn)
			}
		}
	}

	var none attempt
	var giveUp <-chan time.Time
	for started, failed := 0, 0; failed < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			go try(addrs[started])
			started++
			next = time.After(attemptDelay)
		}
		if started == len(addrs) && giveUp == nil && IsBadCertificate(none.err) {
			giveUp = time.After(certificateGrace)
		}
		select {
		case a := <-ended:
			if a.err == nil {
				return a.conn, a.addr, nil
			}
			if none.err == nil || IsBadCertificate(a.err) && !IsBadCertificate(none.err) {
				none.err = a.err
			}
			failed++
		case <-next:
		case <-giveUp:
			return none.conn, none.addr, none.err
		case <-ctx.Done():
			failed = len(addrs)
		}
	}
	if ctx.Err() != nil && !IsBadCertificate(none.err) {
		none.err = ctx.Err()
	}
	return none.conn, none.addr, none.err
}

// IsBadCertificate reports whether err is from a server whose certificate was refused.
func IsBadCertificate(err error) bool {
	_, ok := errors.AsType[*tls.CertificateVerificationError](err)
	return ok
}
