package service

import (
	"context"
	"fmt"
	"net/netip"
	"regexp"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

var loopbackServer = regexp.MustCompile(`(?m)^nameserver\s+(127\.0\.0\.1|::1)\s*$`)

// strandedWarning is empty unless the system seems to need the relay.
func strandedWarning(env system.Env) string {
	if env.Exists(sysdns.RecordPath(env)) {
		return `the system's DNS is still set to the relay, so names may not resolve: run "dnsrelay service start" or "dnsrelay system-dns restore"`
	}
	if text, _ := env.ReadFile("/etc/resolv.conf"); loopbackServer.Match(text) {
		return "/etc/resolv.conf names this machine: if the relay was what answered there, put another name server in it"
	}
	return ""
}

// keepsSystemDNS refuses exported settings that do not listen where the system asks.
func keepsSystemDNS(ctx context.Context, env system.Env, settings []byte) error {
	state, _ := sysdns.Status(ctx, env) // a damaged record must not keep the relay from being mended
	if !state.Enabled {
		return nil
	}
	addrs, err := listenAddresses(settings)
	if asked := netip.AddrPortFrom(state.Relay, sysdns.Port); err == nil && !server.IsSelf(addrs)(asked) {
		return fmt.Errorf(`the system's DNS is set to %s, where these settings do not listen: add that to --listen, or first run "dnsrelay system-dns restore"`, asked)
	}
	return err
}

func listenAddresses(settings []byte) ([]server.Address, error) {
	var file struct{ Listen []string }
	if err := yaml.Unmarshal(settings, &file); err != nil {
		return nil, err
	}
	if len(file.Listen) == 0 {
		return server.DefaultAddresses(), nil
	}
	addrs := make([]server.Address, len(file.Listen))
	for i, text := range file.Listen {
		var err error
		if addrs[i], err = server.ParseAddress(text); err != nil {
			return nil, err
		}
	}
	return addrs, nil
}
