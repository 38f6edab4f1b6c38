// Package transport carries DNS messages to upstream resolvers.
//
// An [Upstream] is one server, reached over UDP, TCP, TLS, QUIC or HTTPS at an [Address].
// A [Group] asks several in turn. Both are a [Transport].
//
// An upstream's host name is never given to the system's resolver, which may
// be the caller itself. It is resolved by the first of these that knows it:
// [Options.Hosts], [Options.Bootstrap], the built-in addresses of well-known
// resolvers, the system's name servers that are not on this machine, and DoH
// to a built-in address.
package transport

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Transport carries one DNS message to an upstream and brings back its reply.
// It is safe for concurrent use.
type Transport interface {
	// Exchange sends query and waits, until ctx ends at the latest, for a reply
	// with the same question. It neither changes query nor keeps it after it
	// returns. The reply has the query's ID and belongs to the caller.
	Exchange(ctx context.Context, query []byte) (reply []byte, err error)
	// Close ends the exchanges in progress and frees every connection.
	// It may be called more than once.
	Close() error
}

// Options configure an [Upstream]. The zero value works.
type Options struct {
	// Roots are trusted besides the system's.
	Roots []*x509.Certificate
	// Hosts, if set, is asked first for the addresses of an upstream's host name.
	Hosts func(wire.Name) []netip.Addr
	// Bootstrap lists the resolvers that are asked for an upstream's host name.
	Bootstrap []Address
	// IsSelf, if set, reports whether the caller itself listens on an address.
	// Nothing is ever sent there.
	IsSelf func(netip.AddrPort) bool
	// Proxy, if set, carries every connection and resolves the upstream's host
	// name. Hosts and Bootstrap then serve only for the proxy's own. [New]
	// refuses an upstream that needs UDP.
	Proxy *Proxy
	// Network answers for the address "network", as an upstream or in Bootstrap: it
	// leads to the name servers of the network that the machine is on. It gets the
	// values of the caller's context, and is never closed.
	Network Transport
	// NAT64, if set, returns the prefix of the network's translator (RFC 6052), or the
	// zero Prefix. An IPv4 address to which there is no route is dialed through it.
	NAT64 func() netip.Prefix

	// DoHConns is the most HTTP/2 or HTTP/3 connections in use. The default is 2.
	DoHConns int
	// SourcePort fixes the local port toward a udp:// upstream, which eases spoofing.
	// Several upstreams may share it. It has no effect if Dial is set.
	SourcePort uint16
	// Dial, if set, opens every socket, on the network "udp" or "tcp".
	// For "udp" it must return a connected [*net.UDPConn].
	Dial func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error)

	// Logger, if set, is told when an upstream starts or stops failing.
	Logger *slog.Logger
	// OnPacket, if set, sees each message as it is sent or received, and must not keep it.
	OnPacket func(upstream string, sent bool, msg []byte)

	// nameServers, if set, replaces the system's list in tests.
	nameServers func() []netip.Addr
}

// A Trace tells the caller of Exchange how its query was answered.
type Trace struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Upstream is the [Address.String] of the upstream whose reply was returned.
	Upstream string
	// Provisional is set by a Transport whose reply only bridges a bad moment, such
	// as an outage. The caller should keep it briefly, and never save or share it.
	Provisional bool
	// AllowPrivate is set by a Transport whose reply rightly holds private addresses,
	// such as a sign-in portal's. The caller should spare it rebind protection.
	AllowPrivate bool
	// Validated is set by a Transport that has validated the reply with DNSSEC, so
	// that the AD bit is its own verdict and not an upstream's word.
	Validated bool
	// FixedTTL is set by a Transport whose reply must not outlast its TTLs, such as
	// one that signatures vouch for. The caller should not raise them.
	FixedTTL bool
}

type traceKey struct{}

// WithTrace returns a context with which Exchange fills in trace before it
// returns a reply, and never after. It serves one exchange at a time.
func WithTrace(ctx context.Context, trace *Trace) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

// ContextTrace returns the trace of [WithTrace], or nil. A Transport around
// another uses it to add what it knows of the reply.
func ContextTrace(ctx context.Context) *Trace {
	trace, _ := ctx.Value(traceKey{}).(*Trace)
	return trace
}
