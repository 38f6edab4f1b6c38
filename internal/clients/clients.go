// Package clients decides who may ask, and how often.
package clients

import (
	"log/slog"
	"net/netip"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/clients/ratelimit"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A Gate applies the access list and the rate limit through reloads. The zero value is ready for use.
type Gate struct {
	rate     int
	limiter  *ratelimit.Limiter
	overRate atomic.Uint64
}

// Configure sets the access check and the rate limit in opts. An unchanged limit keeps
// its limiter, or each reload would grant noisy clients a new burst. Calls must take turns.
func (g *Gate) Configure(opts *resolver.Options, cfg *config.Config, log *slog.Logger) {
	opts.Allow = access.New(cfg.AllowFrom, log).Allow
	if cfg.RateLimit != g.rate && cfg.RateLimit != 0 {
		g.limiter = ratelimit.New(cfg.RateLimit, access.NewLAN().Contains, log)
	}
	if g.rate = cfg.RateLimit; g.rate == 0 {
		return
	}
	limiter := g.limiter
	opts.WithinRate = func(client netip.Addr) bool {
		allowed := limiter.Allow(client)
		if !allowed {
			g.overRate.Add(1)
		}
		return allowed
	}
}

// OverRate returns how many queries have been over the limit.
func (g *Gate) OverRate() uint64 { return g.overRate.Load() }
