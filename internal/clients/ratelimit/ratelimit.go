// Package ratelimit limits the queries a second of each client, in fixed memory.
package ratelimit

import (
	"hash/maphash"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// MaxRate is the highest limit, in queries a second.
const MaxRate = 1_000_000

const (
	// The table has groups × groupSize accounts, in 1.3 MiB.
	groups    = 4096
	groupSize = 8

	// networkBits is how much of IPv6 one host outside the LAN may have to itself.
	networkBits = 64
	// noisyHold is how long an account is favoured after a refusal. It outlasts
	// any debt, so clients within the limit never push out one that is over it.
	noisyHold = 2 * time.Second

	logInterval       = 10 * time.Second // between any two lines
	clientLogInterval = time.Minute      // longer, so that one client hides no other
)

// A Limiter is a token bucket for each client, kept as the one time at which the
// bucket is full again (GCRA), so that nothing has to refill or sweep them.
// It is safe for concurrent use.
type Limiter struct {
	rate    int
	cost    time.Duration // of a query
	maxDebt time.Duration // the cost of a second's worth
	inLAN   func(netip.Addr) bool
	logger  *slog.Logger

	start   time.Time // all other times count from here
	nextLog atomic.Int64
	seed    maphash.Seed // so that no one can pick addresses of one group
	table   *[groups]group
}

// A group holds the accounts of the clients that hash to it.
type group struct {
	mu       sync.Mutex
	accounts [groupSize]account
}

// An account belongs to one client alone, so no one pays for another's queries.
type account struct {
	client    [16]byte
	paidOff   time.Duration
	keepUntil time.Duration
	nextLog   time.Duration
}

// New returns a limiter for rate queries a second, from 1 to [MaxRate].
// inLAN tells the IPv6 addresses that count singly rather than by their /64.
func New(rate int, inLAN func(netip.Addr) bool, logger *slog.Logger) *Limiter {
	cost := time.Second / time.Duration(rate)
	return &Limiter{
		rate: rate, cost: cost, maxDebt: cost * time.Duration(rate), inLAN: inLAN, logger: logger,
		start: time.Now(), seed: maphash.MakeSeed(), table: new([groups]group),
	}
}

// Allow counts a query, and reports whether it is within its client's limit.
// One that is not costs the client nothing. The address has no zone and is not
// IPv4-mapped. Only a log line allocates.
func (l *Limiter) Allow(addr netip.Addr) bool {
	byNetwork := addr.Is6() && !l.inLAN(addr)
	if byNetwork {
		addr = netip.PrefixFrom(addr, networkBits).Masked().Addr()
	}
	allowed, report := l.charge(addr.As16())
	if report {
		client := addr.String()
		if byNetwork {
			client = netip.PrefixFrom(addr, networkBits).String()
		}
		l.logger.Warn("a client is over --rate-limit; it may be a router that speaks for many, which needs a higher limit",
			"client", client, "limit", l.rate)
	}
	return allowed
}

func (l *Limiter) charge(client [16]byte) (allowed, report bool) {
	g := &l.table[maphash.Bytes(l.seed, client[:])%groups]
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Since(l.start) // under the lock, so that an account never sees time go back
	a := g.account(client)
	if paidOff := max(a.paidOff, now) + l.cost; paidOff-now <= l.maxDebt {
		a.paidOff, a.keepUntil = paidOff, max(a.keepUntil, paidOff)
		return true, false
	}
	a.keepUntil = now + noisyHold
	if report = now >= a.nextLog && l.takeLogTurn(now); report {
		a.nextLog = now + clientLogInterval
	}
	return false, report
}

func (l *Limiter) takeLogTurn(now time.Duration) bool {
	next := l.nextLog.Load()
	return int64(now) >= next && l.nextLog.CompareAndSwap(next, int64(now+logInterval))
}

// account finds a client's account, or opens one in place of the quietest.
// To be forgotten only ever gives a client a full bucket.
func (g *group) account(client [16]byte) *account {
	quietest := &g.accounts[0]
	for i := range g.accounts {
		a := &g.accounts[i]
		if a.client == client {
			return a
		}
		if a.keepUntil < quietest.keepUntil {
			quietest = a
		}
	}
	*quietest = account{client: client}
	return quietest
}
