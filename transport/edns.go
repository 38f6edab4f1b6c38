package transport

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// This file decides when an upstream is asked without EDNS.
//
// Any server that predates EDNS is asked again after its FORMERR (RFC 6891, section
// 7). Home routers also drop, reject or garble such queries, so a plain upstream at
// a private address can be downgraded: asked without EDNS from the start. That costs
// its DNSSEC records, so it takes evidence that a plain query does better. Silence
// and error codes are none, as they may be about the link or one name. They only
// start a check.

const (
	// ednsTrust is how long a good reply to EDNS clears the server of suspicion. It is
	// short, because the same address is another router on the next network.
	ednsTrust = 5 * time.Second
	// ednsOverdue is how long a query waits before it starts a check.
	ednsOverdue = 300 * time.Millisecond
	// A check waits this long for each of its queries.
	ednsFirstWait, ednsPlainWait, ednsConfirmWait = 300 * time.Millisecond, time.Second, 500 * time.Millisecond
	// ednsCheckPause keeps checks from adding much to the load of a failing server.
	ednsCheckPause = 2 * time.Second
	// downgradeLife is how long a downgrade goes unchecked.
	downgradeLife = time.Minute
)

// An ednsFallback sends an upstream's queries, with EDNS as far as that works.
type ednsFallback struct {
	send     func(ctx, abort context.Context, query []byte) ([]byte, error)
	isRouter func(context.Context) bool // nil if the upstream cannot be one
	ctx      context.Context
	cancel   context.CancelFunc
	checks   sync.WaitGroup

	mu         sync.Mutex
	worked     time.Time     // when EDNS last got a good reply; zero if not since a downgrade
	downgraded time.Time     // zero while EDNS is in use
	checking   chan struct{} // closed when the running check ends; nil if there is none
	checked    time.Time
	// inUse ends at a downgrade, and with it the wait for replies that will not come.
	inUse    context.Context
	endInUse context.CancelFunc
}

func newEDNSFallback(send func(ctx, abort context.Context, query []byte) ([]byte, error), isRouter func(context.Context) bool) *ednsFallback {
	e := &ednsFallback{send: send, isRouter: isRouter}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.inUse, e.endInUse = context.WithCancel(context.Background())
	return e
}

func (e *ednsFallback) exchange(ctx, abort context.Context, query []byte) ([]byte, error) {
	if !exchange.HasOnlyOPT(query) {
		return e.send(ctx, abort, query)
	}
	e.mu.Lock()
	downgraded, worked, inUse := e.downgraded, e.worked, e.inUse
	e.mu.Unlock()
	if !downgraded.IsZero() {
		if time.Since(downgraded) >= downgradeLife {
			e.startCheck(nil) // no client waits for it
		}
		return e.send(ctx, abort, exchange.WithoutOPT(query))
	}

	suspect := e.isRouter != nil && time.Since(worked) >= ednsTrust && e.isRouter(ctx)
	var reply []byte
	var err error
	if suspect {
		reply, err = e.sendWatched(ctx, abort, inUse, query)
	} else {
		reply, err = e.send(ctx, abort, query)
	}

	switch sign := ednsSignOf(query, reply, err); {
	case sign == ednsWorks:
		e.noteWorking()
	case sign == ednsUnknown, sign == ednsGarbled && e.isRouter != nil && e.isRouter(ctx):
		return e.askAgainPlain(ctx, abort, query, suspect)
	case !suspect, sign == ednsEmpty && !worked.IsZero():
	case sign == ednsError:
		e.awaitCheck(ctx, abort, nil)
	case sign != ednsNoReply:
		e.awaitCheck(ctx, abort, query)
	}
	if suspect && inUse.Err() != nil && ctx.Err() == nil && abort.Err() == nil {
		return e.send(ctx, abort, exchange.WithoutOPT(query))
	}
	return reply, err
}

// sendWatched starts a check if query is overdue, and gives up if inUse ends.
func (e *ednsFallback) sendWatched(ctx, abort, inUse context.Context, query []byte) ([]byte, error) {
	ctx, release := exchange.WithAbort(ctx, inUse)
	defer release()
	defer time.AfterFunc(ednsOverdue, func() { e.startCheck(nil) }).Stop()
	return e.send(ctx, abort, query)
}

// askAgainPlain follows a reply that blames EDNS itself, so an answer is evidence enough.
func (e *ednsFallback) askAgainPlain(ctx, abort context.Context, query []byte, mayDowngrade bool) ([]byte, error) {
	plain := exchange.WithoutOPT(query)
	reply, err := e.send(ctx, abort, plain)
	if mayDowngrade && ednsSignOf(plain, reply, err) == ednsWorks {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.downgrade()
	}
	return reply, err
}

func (e *ednsFallback) noteWorking() {
	if e.isRouter != nil {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.worked = time.Now()
	}
}

// downgrade is called with mu held.
func (e *ednsFallback) downgrade() {
	e.downgraded, e.worked = time.Now(), time.Time{}
	e.endInUse()
}

func (e *ednsFallback) awaitCheck(ctx, abort context.Context, rejected []byte) {
	if done := e.startCheck(rejected); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		case <-abort.Done():
		}
	}
}

// startCheck returns a channel that is closed when the check ends, or nil if none is
// due. It runs in the background, so that it ends even if a group asks elsewhere.
func (e *ednsFallback) startCheck(rejected []byte) <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	trusted := e.downgraded.IsZero() && time.Since(e.worked) < ednsTrust
	if e.checking != nil || trusted || time.Since(e.checked) < ednsCheckPause || e.ctx.Err() != nil {
		return e.checking
	}
	rejected, started := slices.Clone(rejected), time.Now()
	e.checking = make(chan struct{})
	e.checks.Go(func() {
		broken := e.plainDoesBetter(rejected)
		e.mu.Lock()
		defer e.mu.Unlock()
		defer close(e.checking) // last, so that those who wait see the downgrade
		e.checking, e.checked = nil, time.Now()
		switch {
		case broken && e.worked.Before(started):
			e.downgrade()
		case !e.downgraded.IsZero() && e.downgraded.Before(started):
			// Without a pause, so that a fault which spares the root is soon found again.
			e.downgraded, e.checked = time.Time{}, time.Time{}
			e.inUse, e.endInUse = context.WithCancel(context.Background())
		}
	})
	return e.checking
}

// plainDoesBetter compares a query with and without EDNS. It asks for the root's name
// servers, which are neither slow nor bogus. A router may not serve those at all, so
// the query that it rejected, if any, is compared next.
func (e *ednsFallback) plainDoesBetter(rejected []byte) bool {
	first := e.try(exchange.ProbeQuery, ednsFirstWait)
	if first == ednsWorks {
		e.noteWorking()
		return false
	}
	return e.confirm(exchange.ProbeQuery, first) || rejected != nil && e.confirm(rejected, ednsRejected)
}

// confirm reports whether query, which got the sign failed, does better without EDNS,
// and then fails again with it. That rules out an outage that has just ended.
func (e *ednsFallback) confirm(query []byte, failed ednsSign) bool {
	started := time.Now()
	plain := e.try(exchange.WithoutOPT(query), ednsPlainWait)
	if !plain.isBetterThan(failed) {
		return false
	}
	again := e.try(query, max(ednsConfirmWait, 3*time.Since(started)))
	if again == ednsWorks {
		e.noteWorking()
	}
	return plain.isBetterThan(again)
}

func (e *ednsFallback) try(query []byte, wait time.Duration) ednsSign {
	ctx, cancel := context.WithTimeout(e.ctx, wait)
	defer cancel()
	reply, err := e.send(ctx, context.Background(), query)
	return ednsSignOf(query, reply, err)
}

func (e *ednsFallback) close() {
	e.mu.Lock()
	e.cancel()
	e.mu.Unlock()
	e.checks.Wait()
}

// routerTest returns the test of whether an upstream is plain DNS at a private
// address, or nil if it cannot be.
func routerTest(addr Address, d *dialer) func(context.Context) bool {
	if addr.scheme != "udp" && addr.scheme != "tcp" {
		return nil
	}
	if ip, err := netip.ParseAddr(d.Host); err == nil {
		if !addrclass.IsPrivate(ip) {
			return nil
		}
		return func(context.Context) bool { return true }
	}
	if d.tunnel != nil {
		return nil // only the proxy may look the name up
	}
	return func(ctx context.Context) bool {
		remotes, err := d.Addresses(ctx)
		return err == nil && !slices.ContainsFunc(remotes, func(r netip.AddrPort) bool { return !addrclass.IsPrivate(r.Addr()) })
	}
}

// An ednsSign is what the outcome of a query says of the server's EDNS.
type ednsSign uint8

const (
	ednsNoReply  ednsSign = iota
	ednsUnknown           // FORMERR, from a server that shows no EDNS of its own
	ednsGarbled           // not a proper reply, or NOTIMP without EDNS
	ednsRejected          // another error code without EDNS
	ednsEmpty             // NOERROR without any record, not even an OPT
	ednsError             // an error code with EDNS, but without a reason
	ednsWorks             // an answer, or an error that is known not to be about EDNS
)

// isBetterThan knows three ranks: no reply, a doubtful one, and a good one.
func (s ednsSign) isBetterThan(other ednsSign) bool {
	return s != other && (s == ednsWorks || other == ednsNoReply)
}

func ednsSignOf(query, reply []byte, err error) ednsSign {
	if code, ok := errors.AsType[exchange.RcodeError](err); ok {
		return signWithoutEDNS(wire.Rcode(code))
	}
	switch {
	case errors.Is(err, exchange.ErrMalformed):
		return ednsGarbled
	case err != nil:
		return ednsNoReply
	}
	r := exchange.Responses.Get().(*wire.Response)
	defer exchange.Responses.Put(r)
	if r.Parse(reply) != nil {
		return ednsGarbled
	}
	opt := exchange.FindOPT(reply, r)
	switch code := r.Rcode(); {
	case opt == exchange.MisplacedOPT:
		return ednsGarbled
	case code.IsAnswer() && (code != wire.NoError || len(r.Records()) > 0):
		return ednsWorks
	case exchange.IsEcho(query, reply):
		if code == wire.NoError {
			return ednsGarbled
		}
		return signWithoutEDNS(code) // the OPT is ours
	case opt == exchange.NoOPT:
		return signWithoutEDNS(code)
	case code == wire.NoError || code == wire.FormErr || len(r.ExtendedErrors()) > 0:
		// A server that puts an OPT in its FORMERR knows EDNS (RFC 6891, section 7).
		return ednsWorks
	}
	return ednsError
}

func signWithoutEDNS(code wire.Rcode) ednsSign {
	switch code {
	case wire.NoError:
		return ednsEmpty
	case wire.FormErr:
		return ednsUnknown
	case wire.NotImp:
		return ednsGarbled
	}
	return ednsRejected
}
