package sysdns

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Dependents names the settings that send the system's look-ups to an address
// that isRelay accepts, whoever made them. It sends no query.
func Dependents(ctx context.Context, env system.Env, isRelay func(netip.Addr) bool) ([]string, error) {
	settings, err := serverSettings(ctx, env)
	var dependents []string
	for _, s := range settings {
		if addr, err := netip.ParseAddr(s.server); err == nil && isRelay(addr) {
			dependents = append(dependents, fmt.Sprintf("%s names %s", s.where, addr))
		}
	}
	return dependents, err
}

// A serverSetting is a place that tells the system which server to ask first.
type serverSetting struct{ where, server string }

func serverSettings(ctx context.Context, env system.Env) ([]serverSetting, error) {
	switch env.OS {
	case "darwin":
		return macSettings(ctx, mac{env})
	case "windows":
		return windowsSettings(ctx, env)
	}
	return fileSettings(env), nil
}

func fileSettings(env system.Env) []serverSetting {
	f := readResolvFile(env, resolvConf)
	if len(f.servers) == 0 {
		if !env.Exists(f.path) {
			return nil
		}
		return []serverSetting{{resolvConf + ", by having no server,", "127.0.0.1"}} // resolv.conf(5)
	}
	settings := []serverSetting{{resolvConf, f.servers[0].String()}}
	for _, stub := range localStubs {
		if behind := readResolvFile(env, stub.servers).servers; len(behind) > 0 && f.servers[0].IsLoopback() {
			settings = append(settings, serverSetting{stub.name, behind[0].String()})
		}
	}
	return settings
}

func macSettings(ctx context.Context, m mac) (settings []serverSetting, err error) {
	location, err := m.location(ctx)
	if err != nil {
		return nil, err
	}
	for _, service := range location.enabled() {
		servers, err := m.servers(ctx, service.Name)
		if err != nil {
			return settings, err
		}
		if len(servers) > 0 {
			settings = append(settings, serverSetting{fmt.Sprintf("the network service %q", service.Name), servers[0]})
		}
	}
	return settings, nil
}

func windowsSettings(ctx context.Context, env system.Env) (settings []serverSetting, err error) {
	table, err := readNRPT(ctx, env)
	if err != nil {
		return nil, err
	}
	for _, rule := range table.Rules {
		if slices.Contains(rule.Namespace, ".") && len(rule.NameServers) > 0 {
			settings = append(settings, serverSetting{fmt.Sprintf("the NRPT rule %q", rule.Name), rule.NameServers[0]})
		}
	}
	adapters, err := readAdapters(ctx, env)
	for _, server := range adapters.Servers { // of all adapters, so any may be one's first
		settings = appendNew(settings, serverSetting{"a network adapter", server})
	}
	return settings, err
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
