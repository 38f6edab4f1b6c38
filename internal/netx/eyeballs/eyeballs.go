// Package eyeballs connects to whichever of a host's addresses works (RFC 8305).
package eyeballs

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"slices"
	"time"
)

// headStart is how long an address is tried alone (section 5).
const headStart = 250 * time.Millisecond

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

// Race starts an attempt whenever one fails or has had its head start. It
// returns the first connection with its address, and discards any later ones.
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
	for started, failed := 0, 0; failed < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			go try(addrs[started])
			started++
			next = time.After(headStart)
		}
		select {
		case a := <-ended:
			// A server that was reached, and showed a bad certificate, must not be lost behind a dead address.
			if _, reached := errors.AsType[*tls.CertificateVerificationError](a.err); reached || a.err == nil {
				return a.conn, a.addr, a.err
			}
			none.err = cmp.Or(none.err, a.err)
			failed++
		case <-next:
		case <-ctx.Done():
			return none.conn, none.addr, ctx.Err()
		}
	}
	return none.conn, none.addr, none.err
}
