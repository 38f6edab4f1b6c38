package relay

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/dashboard"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/telemetry"
)

const (
	tokenSetting = "admin-token-file"
	// adminGrace is how long a request to the admin address can delay the exit.
	adminGrace = time.Second
)

func (r *Relay) startAdmin(cfg *config.Config) (err error) {
	if cfg.Admin.IsZero() {
		return nil
	}
	figures := telemetry.Figures{Status: r.statusInMemory, RateLimited: r.gate.OverRate}
	if r.redis != nil {
		figures.RedisInUse = r.redis.InUse
	}
	var files admin.Files
	if r.state != nil {
		files = r.state
	}
	r.admin, err = admin.Listen(admin.Options{
		Address: cfg.Admin, Token: r.adminToken, Backend: r, Monitor: r, Logger: r.log.Logger,
		Metrics: r.telemetry.Metrics(figures), Page: dashboard.Handler(), Files: files,
	})
	return err
}

func (r *Relay) stopAdmin() {
	if r.admin != nil {
		ctx, cancel := context.WithTimeout(context.Background(), adminGrace)
		defer cancel()
		_ = r.admin.Shutdown(ctx) // a request that is cut off is no fault of the relay
	}
}

// warnOfNextStart tells of admin settings that do no harm now, and would stop a restart.
func warnOfNextStart(cfg *config.Config) {
	if checkRereadable(cfg.AdminTokenFile) != nil {
		return
	}
	if _, err := admin.TokenFor(cfg.Admin, cfg.AdminTokenFile); err != nil {
		cfg.Warnings = append(cfg.Warnings, "a restart would fail: "+err.Error())
	}
}

// tokenChanged reports whether the file holds another token than the one in force.
func (r *Relay) tokenChanged(cfg *config.Config) bool {
	if checkRereadable(cfg.AdminTokenFile) != nil {
		return false
	}
	token, err := admin.TokenFor(cfg.Admin, cfg.AdminTokenFile)
	return err == nil && token != r.adminToken
}
