package relay

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/dashboard"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/metrics"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/querylog"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	tokenSetting = "admin-token-file"
	// adminGrace is how long a request to the admin address can delay the exit.
	adminGrace = time.Second
)

// insight is what lets a relay be seen. Each part is nil unless the settings ask for it.
type insight struct {
	token    string
	monitor  *monitor.Monitor
	admin    *admin.Server
	queryLog *querylog.Log
}

// adminToken returns the token, if there is one, and refuses an address that needs one.
func adminToken(cfg *config.Config) (token string, err error) {
	if cfg.Admin.IsZero() {
		return "", nil
	}
	if cfg.AdminTokenFile != "" {
		if token, err = admin.ReadToken(cfg.AdminTokenFile); err != nil {
			return "", err
		}
	}
	return token, cfg.Admin.CheckListen(token)
}

// open prepares all but the admin listener.
func (in *insight) open(cfg *config.Config, stdout io.Writer, log *slog.Logger) (err error) {
	if in.token, err = adminToken(cfg); err != nil {
		return err
	}
	if cfg.QueryLog != "" {
		if in.queryLog, err = querylog.Open(cfg.QueryLog, stdout, log); err != nil {
			return fmt.Errorf("--query-log: %w", err)
		}
	}
	if !cfg.Admin.IsZero() {
		in.monitor = monitor.New()
	}
	return nil
}

func (in *insight) listen(cfg *config.Config, backend *Relay, log *slog.Logger) (err error) {
	if cfg.Admin.IsZero() {
		return nil
	}
	figures := metrics.Sources{Monitor: in.monitor, Status: backend.Status, RateLimited: backend.overRate.Load}
	if in.queryLog != nil {
		figures.DroppedLogLines = in.queryLog.Dropped
	}
	if backend.redis != nil {
		figures.RedisInUse = backend.redis.InUse
	}
	in.admin, err = admin.Listen(admin.Options{
		Address: cfg.Admin, Token: in.token, Backend: backend, Monitor: in.monitor, Logger: log,
		Metrics: metrics.Handler(figures), Page: dashboard.Handler(),
	})
	return err
}

// observer joins the log's hook, which may be nil, to the others that are told
// of each query. It returns nil if there are none, so that a query pays nothing.
func (in *insight) observer(logHook func(resolver.Event)) func(resolver.Event) {
	var hooks []func(resolver.Event)
	if logHook != nil {
		hooks = append(hooks, logHook)
	}
	if in.monitor != nil {
		hooks = append(hooks, in.monitor.Observe)
	}
	if in.queryLog != nil {
		hooks = append(hooks, in.queryLog.Observe)
	}
	switch len(hooks) {
	case 0:
		return nil
	case 1:
		return hooks[0]
	}
	return func(e resolver.Event) {
		for _, hook := range hooks {
			hook(e)
		}
	}
}

// tokenChanged reports whether the file holds another token than the one in force.
func (in *insight) tokenChanged(cfg *config.Config) bool {
	if checkRereadable(cfg.AdminTokenFile) != nil {
		return false
	}
	token, err := adminToken(cfg)
	return err == nil && token != in.token
}

func (in *insight) close() {
	if in.monitor != nil {
		in.monitor.Close() // first, which ends the live logs
	}
	if in.admin != nil {
		ctx, cancel := context.WithTimeout(context.Background(), adminGrace)
		defer cancel()
		_ = in.admin.Shutdown(ctx) // a request that is cut off is no fault of the relay
	}
	if in.queryLog != nil {
		in.queryLog.Close()
	}
}
