package access

import (
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

const (
	// refreshInterval is the least time between two readings of the interfaces' addresses.
	refreshInterval = time.Second
	// refreshWait is how long a query from an unknown address waits for such a reading. It
	// is short, since other clients' queries may be queued behind this one.
	refreshWait = 5 * time.Millisecond
)

// A LAN is the set of private addresses, plus the IPv6 subnets of the host's interfaces. A
// home network has public IPv6 addresses, whose prefix the provider may change at any
// time, so the subnets are read again now and then. Only a query from a public IPv6
// address triggers that, so an idle relay does no work. A LAN is safe for concurrent use.
type LAN struct {
	interfaceAddrs func() ([]net.Addr, error)
	limit          *throttle
	refreshing     atomic.Bool
	current        atomic.Pointer[[]netip.Prefix]
}

// NewLAN returns the LAN of this host.
func NewLAN() *LAN { return newLAN(net.InterfaceAddrs) }

func newLAN(interfaceAddrs func() ([]net.Addr, error)) *LAN {
	l := &LAN{interfaceAddrs: interfaceAddrs, limit: newThrottle(refreshInterval)}
	l.current.Store(new([]netip.Prefix))
	l.refresh()
	return l
}

// Contains reports whether addr, which must have no zone and not be IPv4-mapped, is
// in the LAN. It allocates only when it starts a refresh.
func (l *LAN) Contains(addr netip.Addr) bool {
	return addrclass.IsPrivate(addr) || addr.Is6() && l.inSubnets(addr)
}

// inSubnets starts a refresh if one is due, and waits briefly for it if addr is unknown.
func (l *LAN) inSubnets(addr netip.Addr) bool {
	known := contains(*l.current.Load(), addr)
	if !l.limit.allow() || !l.refreshing.CompareAndSwap(false, true) {
		return known
	}
	done := make(chan struct{})
	go func() {
		l.refresh()
		l.refreshing.Store(false)
		close(done)
	}()
	if known {
		return true
	}
	select {
	case <-done:
	case <-time.After(refreshWait):
	}
	return contains(*l.current.Load(), addr)
}

// refresh reads the subnets, and keeps the old ones if that fails.
func (l *LAN) refresh() {
	addrs, err := l.interfaceAddrs()
	if err != nil {
		return
	}
	var subnets []netip.Prefix
	for _, addr := range addrs {
		if p, err := netip.ParsePrefix(addr.String()); err == nil && p.Addr().Is6() && !addrclass.IsPrivate(p.Addr()) {
			subnets = append(subnets, p.Masked())
		}
	}
	l.current.Store(&subnets)
}
