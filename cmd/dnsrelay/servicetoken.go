package main

import (
	"context"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

// serviceToken returns the installed service's token, if this user may read it and the
// service holds the default address. So "sudo dnsrelay status" needs no flag where the
// dashboard is open to the LAN. On any failure the relay's refusal names the remedy.
func serviceToken(ctx context.Context, env system.Env) string {
	path, err := service.ExistingConfig(env)
	if err != nil || path == "" {
		return ""
	}
	data, err := env.ReadFile(path)
	if err != nil {
		return ""
	}
	cfg, err := config.Parse(path, data)
	if err != nil || cfg.AdminTokenFile == "" || !holdsDefaultAddress(ctx, env, path) {
		return ""
	}
	token, _ := admin.ReadToken(cfg.AdminTokenFile)
	return token
}

// holdsDefaultAddress asks the service itself. Its config file cannot tell: while the
// service is stopped, or still at an earlier address, any user's program may have the port.
func holdsDefaultAddress(ctx context.Context, env system.Env, configPath string) bool {
	running, err := control.Status(ctx, service.Dir(env))
	if err != nil || running.Config != configPath {
		return false
	}
	addr, err := api.ParseAddress(running.Admin)
	return err == nil && addr.URL() == api.DefaultAddress().URL()
}
