package inspect

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/querylog"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// Check reads and downloads all that a starting relay does. It returns the first thing
// that would stop a relay, or leave it without a list. It listens on no port
// and writes no file, so it can run beside a relay. It adds to cfg.Warnings,
// and settles cfg.Upstreams as [config.Config.WithTables] does.
func Check(ctx context.Context, cfg *config.Config, log *logging.Logger) ([]lists.Status, error) {
	warnings, err := CheckCertificate(cfg)
	if err != nil {
		return nil, err
	}
	cfg.Warnings = append(cfg.Warnings, warnings...)
	g, err := openReadOnly(cfg, log, nil)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	cfg.Upstreams = g.Config.Upstreams
	cfg.Warnings = append(cfg.Warnings, g.UnknownHosts()...)
	if err := CheckPlaces(cfg); err != nil {
		return g.Lists.Status(), err
	}
	g.FetchLists(ctx, resolver.Options{})
	all := g.Lists.Status()
	for _, source := range all {
		if source.Pending {
			return all, fmt.Errorf("cannot download the %s %s, and there is no saved copy: %w", source.Kind, source.Name, source.Err)
		}
	}
	return all, nil
}

// CheckCertificate is the part of [Check] that reads the listeners' certificate and key.
func CheckCertificate(cfg *config.Config) (warnings []string, err error) {
	_, warnings, err = certs.FromSettings(cfg, slog.New(slog.DiscardHandler), nil)
	return warnings, err
}

// CheckFiles is the part of [Check] that reads tables, lists and roots. It sends nothing.
func CheckFiles(cfg *config.Config, log *logging.Logger) (warnings []string, err error) {
	g, err := openReadOnly(cfg, log, nil)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	for _, source := range g.Lists.Status() {
		warnings = append(warnings, source.Warnings()...)
	}
	return append(warnings, g.UnknownHosts()...), nil
}

// CheckDownloads is the part of [Check] that fetches the lists at URLs. It describes all
// lists as they are then, or none if there is nothing to fetch.
func CheckDownloads(ctx context.Context, cfg *config.Config, log *logging.Logger) ([]api.List, error) {
	if !slices.ContainsFunc(policy.Sources(cfg), func(s lists.Source) bool { return lists.IsURL(s.Location) }) {
		return nil, nil
	}
	g, err := openReadOnly(cfg, log, nil)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	g.FetchLists(ctx, resolver.Options{})
	return Lists(g.Lists.Status()), nil
}

// CheckPlaces is the part of [Check] that looks at the port and the paths that
// only a running relay takes. Its verdict holds for the calling user alone.
func CheckPlaces(cfg *config.Config) error {
	if err := cfg.CheckSourcePort(); err != nil {
		return err
	}
	if err := cfg.CheckHistory(); err != nil {
		return err
	}
	if cfg.StateDir != "" {
		if err := state.Check(cfg.StateDir); err != nil {
			return fmt.Errorf("--state-dir: %w", err)
		}
	}
	if _, err := admin.TokenFor(cfg.Admin, cfg.AdminTokenFile); err != nil {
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
