package relay

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/clients/ratelimit"
	"github.com/dnsrelay/dnsrelay/internal/config"
)

// withinRate returns nil if there is no limit. An unchanged limit keeps its
// limiter, or each reload would grant noisy clients a new burst.
func (r *Relay) withinRate(cfg *config.Config) func(netip.Addr) bool {
	if cfg.RateLimit == 0 {
		return nil
	}
	if old := r.current(); old != nil && old.Config.RateLimit == cfg.RateLimit {
		return r.base.WithinRate
	}
	limiter := ratelimit.New(cfg.RateLimit, access.NewLAN().Contains, r.log.Logger)
	return func(client netip.Addr) bool {
		allowed := limiter.Allow(client)
		if !allowed {
			r.overRate.Add(1)
		}
		return allowed
	}
}
