package socket

import (
	"context"
	"net/netip"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
)

// A Trace follows one dial for a caller that does not see its sockets, such as a
// pool. It is safe for concurrent use.
type Trace struct {
	// Ahead marks a dial that no query waits for. It makes do with the host's known
	// addresses, as a look-up may send its name in the clear.
	Ahead bool

	mu             sync.Mutex
	dialer         *Dialer // nil until an address has won
	remote         netip.AddrPort
	badCertificate error
	handshakes     []*handshakeConn
}

type traceKey struct{}

// WithTrace returns a context under which a dial reports to trace.
func WithTrace(ctx context.Context, trace *Trace) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

// contextTrace returns the trace in ctx, or else one that nobody reads.
func contextTrace(ctx context.Context) *Trace {
	if trace, ok := ctx.Value(traceKey{}).(*Trace); ok {
		return trace
	}
	return new(Trace)
}

// IsAhead reports whether ctx is that of a dial with [Trace.Ahead].
func IsAhead(ctx context.Context) bool { return contextTrace(ctx).Ahead }

// Holdup explains why the dial has not succeeded yet, or returns nil if no server
// has been reached.
func (t *Trace) Holdup() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.badCertificate != nil {
		return t.badCertificate
	}
	for _, handshake := range t.handshakes {
		if !handshake.ended.Load() {
			return handshake.timeoutError()
		}
	}
	return nil
}

// Demote says that the connection was of no use. Later dials try the host's other
// addresses first, and look for new ones.
func (t *Trace) Demote() {
	t.mu.Lock()
	dialer, remote := t.dialer, t.remote
	t.mu.Unlock()
	if dialer != nil {
		dialer.demote(remote)
		t.refresh(dialer)
	}
}

func (t *Trace) refresh(d *Dialer) {
	if !t.Ahead {
		d.Refresh()
	}
}

func (t *Trace) noteHandshake(c *handshakeConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.handshakes = append(t.handshakes, c)
}

func (t *Trace) noteAttempt(err error) {
	if dial.IsBadCertificate(err) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.badCertificate = err
	}
}

func (t *Trace) noteWinner(d *Dialer, remote netip.AddrPort) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dialer, t.remote = d, remote
}
