package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// An Upstream is the [Transport] to one server.
type Upstream struct {
	name     string
	dialer   *dialer
	protocol Transport
	health   *health
}

// New returns the transport to addr. It opens no connection until the first
// exchange, and fails if addr is known to be one for which opts.IsSelf holds.
func New(addr Address, opts Options) (*Upstream, error) {
	if addr == (Address{}) {
		return nil, errors.New("the upstream's address is empty")
	}
	for _, a := range append([]Address{addr}, opts.Bootstrap...) {
		if isOwnAddress(a, opts) {
			return nil, fmt.Errorf("%s is the relay's own address, so queries would loop: name another server", a)
		}
	}
	if opts.Proxy != nil {
		if err := opts.Proxy.refuses(addr, opts); err != nil {
			return nil, err
		}
	}
	u := &Upstream{name: addr.String(), dialer: newDialer(addr, opts)}
	switch addr.scheme {
	case schemeUDP:
		u.protocol = newUDP(addr, opts, u.dialer)
	case schemeTCP:
		u.protocol = newTCP(addr, opts, u.dialer)
	case schemeHTTPS:
		u.protocol = newDoH(addr, opts, u.dialer)
	case schemeTLS:
		u.protocol = newDoT(addr, opts, u.dialer)
	case schemeQUIC:
		u.protocol = newDoQ(addr, opts, u.dialer)
	case schemeH3:
		u.protocol = newDoH3(addr, opts, u.dialer)
	}
	if tunnel := u.dialer.tunnel; tunnel != nil {
		u.protocol = tunneled{u.protocol, tunnel}
	}
	u.health = newHealth(u.name, u.probe, opts.Logger)
	return u, nil
}

// String returns the upstream's address, without credentials or a private path.
func (u *Upstream) String() string { return u.name }

// Exchange implements [Transport]. The query must have one question and at most
// [wire.MaxQuerySize] bytes. A reply with an error code is a reply, not an
// error. Errors name the upstream, and are fit to show to a client.
func (u *Upstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	o := u.ask(ctx, context.Background(), query)
	if o.err == nil {
		traceUpstream(ctx, u.name)
	}
	return o.reply, o.err
}

// ask is Exchange without the trace. It also gives up when wanted ends.
func (u *Upstream) ask(ctx, wanted context.Context, query []byte) outcome {
	if !isSendable(query) {
		return outcome{err: fmt.Errorf("%s: a query must have a question and at most %d bytes", u.name, wire.MaxQuerySize)}
	}
	if err := ctx.Err(); err != nil {
		return outcome{err: &upstreamError{u.name, err}}
	}
	started := time.Now()
	o := judge(u.exchange(ctx, wanted, query))
	u.health.record(query, started, o)
	if o.upstream = u.name; o.err != nil {
		o.reply, o.err = nil, &upstreamError{u.name, o.err}
	}
	return o
}

func (u *Upstream) probe(ctx context.Context, query []byte) ([]byte, error) {
	return u.exchange(ctx, context.Background(), query)
}

func (u *Upstream) exchange(ctx, wanted context.Context, query []byte) ([]byte, error) {
	reply, err := u.send(ctx, wanted, query)
	if isFormErr(reply, err) {
		// This is how a server that predates EDNS meets it (RFC 6891, section 7).
		if plain := withoutEDNS(query); plain != nil {
			return u.send(ctx, wanted, plain)
		}
	}
	return reply, err
}

func (u *Upstream) send(ctx, wanted context.Context, query []byte) ([]byte, error) {
	if udp, ok := u.protocol.(*udpTransport); ok {
		return udp.exchange(ctx, wanted, query) // watches both, which spares it a context
	}
	ctx, release := whileWanted(ctx, wanted)
	defer release()
	return u.protocol.Exchange(ctx, query)
}

// Close implements [Transport].
func (u *Upstream) Close() error {
	u.health.close()
	err := u.protocol.Close()
	u.dialer.close()
	return err
}

// whileWanted returns a context that ends with either of the two.
func whileWanted(ctx, wanted context.Context) (_ context.Context, release func()) {
	if wanted.Done() == nil {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(wanted, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

func isSendable(query []byte) bool {
	return len(query) > wire.HeaderSize && len(query) <= wire.MaxQuerySize
}

func isFormErr(reply []byte, err error) bool {
	if err != nil {
		return errors.Is(err, bareError(wire.FormErr))
	}
	return wire.Rcode(reply[3]&0xf) == wire.FormErr
}

// withoutEDNS returns a copy of query cut after its question, or nil if that changes nothing.
func withoutEDNS(query []byte) []byte {
	const typeAndClassSize, recordCountsOffset = 4, 6
	var q wire.Query
	if !q.Parse(query) || binary.BigEndian.Uint16(query[wire.HeaderSize-2:]) == 0 || len(q.Question().Name) == 0 {
		return nil
	}
	plain := slices.Clone(query[:wire.HeaderSize+len(q.Question().Name)+typeAndClassSize])
	clear(plain[recordCountsOffset:wire.HeaderSize])
	return plain
}

// An upstreamError is a failure with the name of its upstream.
type upstreamError struct {
	upstream string
	cause    error
}

func (e *upstreamError) Error() string { return e.upstream + ": " + describeFailure(e.cause) }
func (e *upstreamError) Unwrap() error { return e.cause }

// describeFailure puts the errors that say little by themselves into words.
func describeFailure(err error) string {
	switch err { //nolint:errorlint // an error that wraps one of these has its own words
	case context.DeadlineExceeded:
		return "no reply in time; check the network, or choose another upstream"
	case net.ErrClosed:
		return "the transport is closed"
	}
	return err.Error()
}
