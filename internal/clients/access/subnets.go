package access

import (
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
)

const (
	// refreshInterval is the least time between two looks at the interfaces.
	refreshInterval = time.Second
	// refreshWait is how long an unknown client waits for such a look. It is
	// short, since other clients' queries may be queued behind this one.
	refreshWait = 5 * time.Millisecond
)

// ownSubnets are the IPv6 subnets of the host's interfaces. A home network has
// public IPv6 addresses, and its provider changes them at will. Queries from
// public addresses cause the refreshes, so an idle relay makes none.
type ownSubnets struct {
	interfaceAddrs func() ([]net.Addr, error)
	limit          *limiter
	refreshing     atomic.Bool
	current        atomic.Pointer[[]netip.Prefix]
}

func newOwnSubnets(interfaceAddrs func() ([]net.Addr, error)) *ownSubnets {
	s := &ownSubnets{interfaceAddrs: interfaceAddrs, limit: newLimiter(refreshInterval)}
	s.current.Store(new([]netip.Prefix))
	s.refresh()
	return s
}

func (s *ownSubnets) contains(addr netip.Addr) bool {
	known := contains(*s.current.Load(), addr)
	if !s.limit.allow() || !s.refreshing.CompareAndSwap(false, true) {
		return known
	}
	done := make(chan struct{})
	go func() {
		s.refresh()
		s.refreshing.Store(false)
		close(done)
	}()
	if known {
		return true
	}
	select {
	case <-done:
	case <-time.After(refreshWait):
	}
	return contains(*s.current.Load(), addr)
}

// refresh keeps the old subnets if the system does not tell the new ones.
func (s *ownSubnets) refresh() {
	addrs, err := s.interfaceAddrs()
	if err != nil {
		return
	}
	var subnets []netip.Prefix
	for _, addr := range addrs {
		if p, err := netip.ParsePrefix(addr.String()); err == nil && p.Addr().Is6() && !addrclass.IsPrivate(p.Addr()) {
			subnets = append(subnets, p.Masked())
		}
	}
	s.current.Store(&subnets)
}
