package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

const warningsTimeout = 2 * time.Second

// locateRelay returns settings that say where the running relay is. It may well be
// running while its config file has a mistake, which then earns only a warning.
func locateRelay(cmd *cobra.Command, settings *config.Loader) (*config.Config, error) {
	cfg, err := settings.Load()
	if err == nil {
		if running := askService(cmd.Context(), settings); running != nil && running.Status.LastGood != nil {
			useAddresses(cfg, running, settings)
		}
		return cfg, nil
	}
	if _, others := settings.LoadFrom(""); others != nil {
		return nil, err // the mistake is not in the file
	}
	cfg = settings.Salvage()
	if running := askService(cmd.Context(), settings); running != nil {
		useAddresses(cfg, running, settings)
	} else if cfg.Admin.IsZero() {
		return nil, err // the default address may be another relay's
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "dnsrelay: warning:", logging.Printable(err.Error()))
	return cfg, nil
}

// askService returns the state of the service, or nil unless this user can reach it and
// settings name its config file.
func askService(ctx context.Context, settings *config.Loader) *control.State {
	if settings.File() == "" {
		return nil
	}
	running, err := control.Status(ctx, service.Dir(system.Real()))
	if err != nil || running.Config != settings.File() {
		return nil
	}
	return &running
}

// useAddresses replaces the config file's addresses with those that the service has.
// It takes no path from the service, which has fewer rights than this user may.
func useAddresses(cfg *config.Config, running *control.State, settings *config.Loader) {
	if addr, err := api.ParseAddress(running.Admin); err == nil && !settings.Overrides("admin") {
		cfg.Admin = addr
	}
	if settings.Overrides("listen") {
		return
	}
	var addrs []listen.Address
	for _, text := range running.Status.Listen {
		if addr, err := listen.ParseAddress(text); err == nil {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) > 0 {
		cfg.Listen = addrs
	}
}

// relayStatus asks the admin address, and failing that the service itself, unless the
// settings mean another relay.
func relayStatus(ctx context.Context, cfg *config.Config, settings *config.Loader) (status api.Status, err error) {
	client, err := newClient(ctx, cfg)
	if err == nil {
		status, err = client.Status(ctx)
	}
	if err == nil || settings.Overrides("admin") {
		return status, err
	}
	running, unreachable := control.Status(ctx, service.Dir(system.Real()))
	if unreachable != nil || settings.File() != "" && settings.File() != running.Config {
		return status, err
	}
	return running.Status, nil
}

// askDegraded says how the running relay falls short of its settings, if it can be asked.
func askDegraded(ctx context.Context, cfg *config.Config, settings *config.Loader) []string {
	ctx, cancel := context.WithTimeout(ctx, warningsTimeout)
	defer cancel()
	status, err := relayStatus(ctx, cfg, settings)
	if err != nil {
		return nil
	}
	return degradedWarnings(status)
}

func degradedWarnings(status api.Status) (warnings []string) {
	for _, phrase := range status.Degraded() {
		warnings = append(warnings, "the relay "+phrase)
	}
	return warnings
}
