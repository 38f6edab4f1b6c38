// Package access decides which clients may ask.
package access

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// logInterval is the least time between two log lines about refusals.
const logInterval = 10 * time.Second

// ParsePrefix parses a network in CIDR form, or a single address. It drops a
// zone and host bits, and takes an IPv4-mapped network as IPv4.
func ParsePrefix(s string) (netip.Prefix, error) {
	host, bits, hasBits := strings.Cut(strings.TrimSpace(s), "/")
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	}
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%q is not an IP address or a network such as 192.168.1.0/24", s)
	}
	addr = addr.WithZone("")
	prefix := netip.PrefixFrom(addr, addr.BitLen())
	if hasBits {
		if prefix, err = netip.ParsePrefix(addr.String() + "/" + bits); err != nil {
			return netip.Prefix{}, fmt.Errorf("%q: the length after the slash must be a number from 0 to %d", s, addr.BitLen())
		}
	}
	return normalize(prefix), nil
}

func normalize(p netip.Prefix) netip.Prefix {
	const mappedBits = 96
	if p = p.Masked(); p.Addr().Is4In6() {
		return netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-mappedBits)
	}
	return p
}

func contains(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// A List is the set of clients that may ask. It is safe for concurrent use.
type List struct {
	prefixes []netip.Prefix
	lan      *LAN // nil if prefixes were given

	logger   *slog.Logger
	logLimit *throttle
	refused  atomic.Uint64
}

// New returns a list of exactly these prefixes, or of the host's [LAN] if there are none.
// The logger may be nil.
func New(prefixes []netip.Prefix, logger *slog.Logger) *List {
	l := &List{logger: logger, logLimit: newThrottle(logInterval)}
	for _, p := range prefixes {
		l.prefixes = append(l.prefixes, normalize(p))
	}
	if len(prefixes) == 0 {
		l.lan = NewLAN()
	}
	return l
}

// Allow reports whether a client may ask, and logs refusals at a limited rate. It
// allocates only to log, or to refresh the host's subnets.
func (l *List) Allow(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	if contains(l.prefixes, addr) || l.lan != nil && l.lan.Contains(addr) {
		return true
	}
	total := l.refused.Add(1)
	if l.logger != nil && l.logLimit.allow() {
		l.logger.Warn("refused a client outside --allow-from; add its network there to serve it",
			"client", addr.String(), "refused_so_far", total)
	}
	return false
}

// A throttle lets one caller through per interval, without a lock or a timer.
type throttle struct {
	start    time.Time
	interval time.Duration
	next     atomic.Int64 // since start
}

func newThrottle(interval time.Duration) *throttle {
	return &throttle{start: time.Now(), interval: interval}
}

func (l *throttle) allow() bool {
	now, next := time.Since(l.start), l.next.Load()
	return int64(now) >= next && l.next.CompareAndSwap(next, int64(now+l.interval))
}
