package main

import (
	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

// serviceToken returns the installed service's token, if this user may read it and the
// service is at the default address. So "sudo dnsrelay status" needs no flag where the
// dashboard is open to the LAN. On any failure the relay's refusal names the remedy.
func serviceToken(env system.Env) string {
	path, err := service.ExistingConfig(env)
	if err != nil || path == "" {
		return ""
	}
	data, err := env.ReadFile(path)
	if err != nil {
		return ""
	}
	cfg, err := config.Parse(path, data)
	if err != nil || cfg.AdminTokenFile == "" || cfg.Admin.URL() != api.DefaultAddress().URL() {
		return ""
	}
	token, _ := admin.ReadToken(cfg.AdminTokenFile)
	return token
}
