package relay

import (
	"context"
	"fmt"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/querylog"
)

// Check reads and downloads all that [Start] does. It returns the first thing
// that would stop a relay, or leave it without a list. It listens on no port
// and writes no file, so it can run beside a relay. It adds to cfg.Warnings.
func Check(ctx context.Context, cfg *config.Config, log *logging.Logger) ([]lists.Status, error) {
	warnings, err := CheckCertificate(cfg)
	if err != nil {
		return nil, err
	}
	cfg.Warnings = append(cfg.Warnings, warnings...)
	c, err := openReadOnly(cfg, log, asConfigured)
	if err != nil {
		return nil, err
	}
	defer c.close()
	if err := checkPlaces(cfg); err != nil {
		return c.lists.Status(), err
	}
	_ = c.lists.Fetch(ctx, c.network()) // each status has its own error
	all := c.lists.Status()
	for _, source := range all {
		if source.Pending {
			return all, fmt.Errorf("cannot download the %s %s, and there is no saved copy: %w", source.Kind, source.Name, source.Err)
		}
	}
	return all, nil
}

// checkPlaces looks at the port and the paths that only a running relay takes.
func checkPlaces(cfg *config.Config) error {
	if err := checkSourcePort(cfg); err != nil {
		return err
	}
	if cfg.StateDir != "" {
		if err := state.Check(cfg.StateDir); err != nil {
			return fmt.Errorf("--state-dir: %w", err)
		}
	}
	if _, err := adminToken(cfg); err != nil {
		return err
	}
	if cfg.QueryLog != "" {
		if err := querylog.Check(cfg.QueryLog); err != nil {
			return fmt.Errorf("--query-log: %w", err)
		}
	}
	if cfg.Log.File != "" {
		return logging.CheckFile(cfg.Log.File)
	}
	return nil
}
