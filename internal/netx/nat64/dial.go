package nat64

import (
	"errors"
	"net/netip"
	"slices"
)

// Dial connects to remote. If that is an IPv4 address to which there is no route,
// it connects to the address that leads there through the translator instead.
// prefix is asked only then. It may be nil, or return the zero Prefix.
func Dial[Conn any](remote netip.AddrPort, prefix func() netip.Prefix, connect func(netip.AddrPort) (Conn, error)) (Conn, error) {
	conn, err := connect(remote)
	if err == nil || prefix == nil || !slices.ContainsFunc(noRoute, func(e error) bool { return errors.Is(err, e) }) {
		return conn, err
	}
	if embedded := Embed(prefix(), remote.Addr()); embedded.IsValid() {
		return connect(netip.AddrPortFrom(embedded, remote.Port()))
	}
	return conn, err
}
