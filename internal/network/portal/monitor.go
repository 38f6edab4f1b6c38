// Package portal gets a machine past a captive portal, and keeps its other names
// private meanwhile.
//
// A [Monitor] knows whether a default upstream can be reached. While none can, the
// Transport of [Monitor.Wrap] sends connectivity checks, time servers and the
// sign-in page's domains to the network's own servers, and nothing else unless the
// user calls [Monitor.Open].
package portal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A State says whether the default upstreams can be reached, and if not, why.
type State uint8

const (
	// Online holds until a probe shows otherwise.
	Online State = iota
	// Offline means that no default upstream replies.
	Offline
	// Portal means that, besides, the network redirects HTTP to a sign-in page.
	Portal
)

func (s State) String() string { return [...]string{api.Online, api.Offline, api.Portal}[s] }

// Status is what a [Monitor] knows at one moment.
type Status struct {
	State State
	// SignInPage is an http or https URL in printable ASCII, in state Portal only.
	SignInPage string
	// Domains are those of the sign-in page. Their names go to the network.
	Domains []wire.Name
	// OpenUntil is zero unless every name goes to the network.
	OpenUntil time.Time
}

// isOpen goes by the wall clock, because timers stand still while a laptop sleeps.
func (s *Status) isOpen() bool { return !s.OpenUntil.IsZero() && time.Now().Before(s.OpenUntil) }

// Options configure a [Monitor]. Only Network is required.
type Options struct {
	Logger *slog.Logger
	// Network asks the network's current servers, and fails at once if there are none.
	Network transport.Transport
	// NAT64 returns the network's prefix, or the zero one.
	NAT64 func() netip.Prefix
	// Dial replaces [net.Dialer.DialContext] for the HTTP check. It is given IP addresses only.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Upstreams are the parts of the default route.
type Upstreams struct {
	// Default is the default upstreams without their fallback. It gets the probes.
	Default transport.Transport
	// Fallback is the fallbacks on the local network, or nil.
	Fallback transport.Transport
}

// A Monitor follows whether the default upstreams can be reached. While they can,
// it has no goroutine and no timer. It is safe for concurrent use.
type Monitor struct {
	opts       Options
	current    atomic.Pointer[view]
	background sync.WaitGroup

	mu        sync.Mutex // held to replace current, and for the fields below
	lastProbe time.Time  // of the latest inquiry's first
	openTimer *time.Timer
	stopped   bool
}

// A view is the immutable state that a query reads.
type view struct {
	Status
	upstreams *Upstreams
	inquiry   *inquiry // nil while online beyond doubt
	// stay ends at a move, after which nothing that was learnt before holds.
	stay    context.Context
	endStay context.CancelFunc
}

// New returns a Monitor in state [Online]. It sends nothing and starts nothing.
func New(opts Options) *Monitor {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	if opts.Dial == nil {
		opts.Dial = new(net.Dialer).DialContext
	}
	if opts.NAT64 == nil {
		opts.NAT64 = func() netip.Prefix { return netip.Prefix{} }
	}
	m := &Monitor{opts: opts}
	v := &view{upstreams: &Upstreams{}}
	v.stay, v.endStay = context.WithCancel(context.Background())
	m.current.Store(v)
	return m
}

// update publishes the view as edit leaves it. edit runs with mu held.
func (m *Monitor) update(edit func(v *view)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	v := *m.current.Load()
	edit(&v)
	// Only now, so that those who wake find the new view.
	if old := m.current.Swap(&v); old.stay != v.stay {
		old.endStay()
	}
}

// Use sets the upstreams, at the start and at each reload. The caller closes them.
func (m *Monitor) Use(upstreams Upstreams) {
	m.update(func(v *view) {
		v.upstreams = &upstreams
		v.inquiry.keepAwake()
	})
}

// Leave forgets the old network and ends [Monitor.Open]. Call it before
// [Options.Network] leads to new servers, which must get nothing meant for the old.
func (m *Monitor) Leave() { m.update(m.leave) }

// leave is called with mu held.
func (m *Monitor) leave(v *view) {
	m.reset(v, "the network has changed")
	v.stay, v.endStay = context.WithCancel(context.Background())
	m.lastProbe = time.Time{}
}

// Moved forgets the old network, ends [Monitor.Open] and starts to find out the
// state. Call it at the start too, and only once old connections have been dropped.
func (m *Monitor) Moved() {
	m.update(func(v *view) {
		m.leave(v)
		m.inquire(v)
	})
}

// Stop ends the Monitor's work, and waits for that. Afterwards nothing goes to the network.
func (m *Monitor) Stop() {
	m.update(func(v *view) {
		m.stopped = true
		m.shut(v, "the relay is stopping")
		v.inquiry.end()
		v.Status, v.inquiry = Status{}, nil
	})
	m.background.Wait()
}

// reset returns to state Online. It is called with mu held.
func (m *Monitor) reset(v *view, reason string) {
	m.shut(v, reason)
	if v.State != Online {
		m.opts.Logger.Info("connectivity checks and time servers no longer go to the network in the clear", "state", Online.String(), "reason", reason)
	}
	v.inquiry.end()
	v.Status, v.inquiry = Status{}, nil
}

// Status returns the state as it is now.
func (m *Monitor) Status() Status {
	status := m.current.Load().Status
	status.Domains = slices.Clone(status.Domains)
	if !status.isOpen() {
		status.OpenUntil = time.Time{}
	}
	return status
}

// GoesToNetwork reports whether a query for name would now go to the network's servers.
func (m *Monitor) GoesToNetwork(name wire.Name) bool {
	v := m.current.Load()
	return v.State != Online && (v.isOpen() || v.letsThrough(name))
}

// letsThrough reports whether name may go to the network during an outage.
func (v *view) letsThrough(name wire.Name) bool {
	return isListed(name) || slices.ContainsFunc(v.Domains, name.Within)
}

// Open sends every name to the network for d, or until a default upstream answers
// or the machine moves. It first probes the upstreams, which may take 3 s, and
// refuses if one replies.
func (m *Monitor) Open(d time.Duration) error {
	if d < time.Second || d > api.MaxOpening {
		return fmt.Errorf("the duration must be between 1s and 1h, not %s", d)
	}
	before, timeout := m.current.Load(), probeTimeout
	if before.State != Online {
		timeout = urgentVerdict
	}
	if before.upstreams.Default == nil {
		return errors.New("the relay has no upstream yet; try again")
	}
	cause := probe(context.Background(), before.upstreams.Default, timeout)
	if cause == nil {
		m.reached(before)
		return errors.New("a default upstream can be reached, so there is no portal to open: names stay with the upstream")
	}
	var err error
	m.update(func(v *view) {
		if m.stopped || v.stay != before.stay || v.upstreams != before.upstreams || v.State == Online && before.State != Online {
			err = errors.New("the network or the settings have just changed; try again")
			return
		}
		m.inquire(v)
		m.goOffline(v, cause)
		m.open(v, d)
	})
	return err
}

// open is called with mu held.
func (m *Monitor) open(v *view, d time.Duration) {
	if m.openTimer != nil {
		m.openTimer.Stop()
	}
	until := time.Now().Add(d).Round(0)
	v.OpenUntil = until
	v.inquiry.keepAwake()
	m.openTimer = time.AfterFunc(d, func() {
		m.update(func(v *view) {
			if v.OpenUntil.Equal(until) {
				m.shut(v, "the time is up")
			}
		})
	})
	m.opts.Logger.Warn("portal opened: every name goes to the network's servers in the clear", "for", d)
}

// Shut ends [Monitor.Open], if that is in force.
func (m *Monitor) Shut() {
	m.update(func(v *view) { m.shut(v, "asked to close") })
}

// shut is called with mu held.
func (m *Monitor) shut(v *view, reason string) {
	if v.OpenUntil.IsZero() {
		return
	}
	m.openTimer.Stop()
	v.OpenUntil = time.Time{}
	m.opts.Logger.Info("portal closed: other names no longer go to the network in the clear", "reason", reason)
}
