package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// An Upstream is the [Transport] to one server, or to [Options.Network].
type Upstream struct {
	name      string
	addr      Address
	opts      *Options // a pointer, so that an Upstream stays comparable
	health    *health
	bootstrap *bootstrap // outlasts a session, so that known addresses do
	session   atomic.Pointer[session]

	mu     sync.Mutex // orders Reset and Close
	closed bool
}

// New returns the transport to addr. It opens no connection until the first
// exchange, and fails if addr is known to be one for which opts.IsSelf holds.
func New(addr Address, opts Options) (*Upstream, error) {
	if addr == (Address{}) {
		return nil, errors.New("the upstream's address is empty")
	}
	for _, a := range append([]Address{addr}, opts.Bootstrap...) {
		if a.IsNetwork() && opts.Network == nil {
			return nil, fmt.Errorf("%q stands for the network's name servers, and Options.Network is not set", a)
		}
		if isOwnAddress(a, opts) {
			return nil, fmt.Errorf("%s is the relay's own address, so queries would loop: name another server", a)
		}
	}
	if opts.Proxy != nil {
		if err := opts.Proxy.refuses(addr, opts); err != nil {
			return nil, err
		}
	}
	u := &Upstream{name: addr.String(), addr: addr, opts: &opts, bootstrap: newBootstrap(addr, opts)}
	first, err := u.newSession()
	if err != nil {
		return nil, err
	}
	u.session.Store(&first)
	u.health = newHealth(u.name, u.probe, opts.Logger)
	return u, nil
}

func (u *Upstream) newSession() (session, error) {
	if u.addr.IsNetwork() {
		return newNetworkSession(u.opts.Network), nil
	}
	return newServerSession(u.addr, *u.opts, u.bootstrap)
}

// String returns the upstream's address, without credentials or a private path.
func (u *Upstream) String() string { return u.name }

// Exchange implements [Transport]. The query must have one question and at most
// [wire.MaxQuerySize] bytes. A reply with an error code is a reply, not an
// error. Errors name the upstream, and are fit to show to a client.
func (u *Upstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return u.ask(ctx, context.Background(), query).deliver(ctx)
}

// ask is Exchange, but leaves the caller's [Trace] alone. It also gives up when abort
// ends, which is how a group says that another upstream has answered.
func (u *Upstream) ask(ctx, abort context.Context, query []byte) result {
	if !isSendable(query) {
		return result{err: fmt.Errorf("%s: a query must have a question and at most %d bytes", u.name, wire.MaxQuerySize)}
	}
	if err := ctx.Err(); err != nil {
		return result{err: u.explain(err)}
	}
	res, started := u.send(ctx, abort, query)
	u.health.record(query, started, res)
	if res.trace.Upstream = u.name; res.err != nil {
		res.reply, res.err = nil, u.explain(res.err)
	}
	return res
}

// probe sends a query of our own, which tests whether the server still replies.
func (u *Upstream) probe(ctx context.Context, query []byte) ([]byte, error) {
	res, _ := u.send(ctx, context.Background(), query)
	return res.reply, res.err
}

// send asks the current session, and the next if that is replaced meanwhile. It
// also returns when the last attempt began.
func (u *Upstream) send(ctx, abort context.Context, query []byte) (result, time.Time) {
	for {
		started, s := time.Now(), u.session.Load()
		res := (*s).ask(ctx, abort, query)
		if u.session.Load() == s {
			return res, started
		}
		if err := cmp.Or(ctx.Err(), abort.Err()); err != nil {
			return result{err: err}, started
		}
	}
}

// Reset is for when the machine has moved to another network. It drops the
// connections, the TLS sessions, and all that was learned of the server, except the
// counts in [Status]. The host name is looked up again, and its known addresses
// serve until then. Exchanges in progress start over. After Close it does nothing.
func (u *Upstream) Reset() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return
	}
	next, err := u.newSession()
	if err != nil {
		return // New made one from the same address and options
	}
	u.health.reset()
	u.bootstrap.reset()
	_ = (*u.session.Swap(&next)).close() // its network is gone
}

// Close implements [Transport].
func (u *Upstream) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closed = true
	u.health.close()
	err := (*u.session.Load()).close()
	u.bootstrap.close()
	return err
}

func isSendable(query []byte) bool {
	return len(query) > wire.HeaderSize && len(query) <= wire.MaxQuerySize
}

// explain puts the upstream's name before err.
func (u *Upstream) explain(err error) error {
	return exchange.Explain(u.name+": "+exchange.Describe(err), err)
}
