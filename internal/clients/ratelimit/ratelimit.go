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
	// The table has groups × groupSize buckets, in 1.3 MiB.
	groups    = 4096
	groupSize = 8

	// networkBits is the IPv6 prefix that counts as one client outside the LAN, since a
	// single host can send from any address of its /64.
	networkBits = 64
	// keepLimitedFor is how long a bucket is protected from eviction after a refusal. It
	// is longer than a bucket takes to refill, so clients within the limit never evict one
	// that is over it, which would give that one a full bucket.
	keepLimitedFor = 2 * time.Second

	logInterval       = 10 * time.Second // between any two lines
	clientLogInterval = time.Minute      // longer, so that one client cannot take every line
)

// A Limiter keeps a token bucket for each client. It uses GCRA, the generic cell rate
// algorithm: a bucket is stored as the time at which it will be full again, so no timer
// has to refill or remove it. It is safe for concurrent use.
type Limiter struct {
	rate   int
	cost   time.Duration // the time in which one query's token is refilled
	burst  time.Duration // the size of a bucket: the cost of rate queries
	inLAN  func(netip.Addr) bool
	logger *slog.Logger

	start   time.Time // all other times count from here
	nextLog atomic.Int64
	seed    maphash.Seed // random, so that no one can choose addresses that collide
	table   *[groups]group
}

// A group holds the buckets of the clients that hash to it.
type group struct {
	mu      sync.Mutex
	buckets [groupSize]bucket
}

// A bucket belongs to exactly one client, so a hash collision never limits another.
type bucket struct {
	client    [16]byte
	fullAt    time.Duration
	keepUntil time.Duration // the bucket with the earliest is evicted first
	nextLog   time.Duration
}

// New returns a limiter for rate queries a second, from 1 to [MaxRate]. An IPv6 address
// for which inLAN is true is a client of its own; others count by their /64.
func New(rate int, inLAN func(netip.Addr) bool, logger *slog.Logger) *Limiter {
	cost := time.Second / time.Duration(rate)
	return &Limiter{
		rate: rate, cost: cost, burst: cost * time.Duration(rate), inLAN: inLAN, logger: logger,
		start: time.Now(), seed: maphash.MakeSeed(), table: new([groups]group),
	}
}

// Allow counts a query, and reports whether it is within its client's limit. A refused
// query takes no token. addr must have no zone and not be IPv4-mapped. Allow allocates
// only to log.
func (l *Limiter) Allow(addr netip.Addr) bool {
	byNetwork := addr.Is6() && !l.inLAN(addr)
	if byNetwork {
		addr = netip.PrefixFrom(addr, networkBits).Masked().Addr()
	}
	allowed, report := l.take(addr.As16())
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

// take takes a token from client's bucket. report says that the refusal is to be logged.
func (l *Limiter) take(client [16]byte) (allowed, report bool) {
	g := &l.table[maphash.Bytes(l.seed, client[:])%groups]
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Since(l.start) // under the lock, so that a bucket never sees time go back
	b := g.bucket(client)
	if fullAt := max(b.fullAt, now) + l.cost; fullAt-now <= l.burst {
		b.fullAt, b.keepUntil = fullAt, max(b.keepUntil, fullAt)
		return true, false
	}
	b.keepUntil = now + keepLimitedFor
	if report = now >= b.nextLog && l.mayLog(now); report {
		b.nextLog = now + clientLogInterval
	}
	return false, report
}

func (l *Limiter) mayLog(now time.Duration) bool {
	next := l.nextLog.Load()
	return int64(now) >= next && l.nextLog.CompareAndSwap(next, int64(now+logInterval))
}

// bucket finds a client's bucket, or makes one in place of the least active. An evicted
// client only gets a full bucket next time, so eviction never refuses a query.
func (g *group) bucket(client [16]byte) *bucket {
	victim := &g.buckets[0]
	for i := range g.buckets {
		b := &g.buckets[i]
		if b.client == client {
			return b
		}
		if b.keepUntil < victim.keepUntil {
			victim = b
		}
	}
	*victim = bucket{client: client}
	return victim
}
