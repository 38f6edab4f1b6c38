package service

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

// checkUnused returns an error that names the remedy if the system's resolver uses the
// service.
func checkUnused(ctx context.Context, env system.Env) error {
	isRelay := installedAddresses(env)
	// If the undo record cannot be checked, the system's settings below decide.
	if state, err := sysdns.Status(ctx, env); err == nil && state.Enabled && len(state.Problems) == 0 && isRelay(state.Relay) {
		return fmt.Errorf(`the system's DNS is set to the relay at %s: run "dnsrelay system-dns restore"`, state.Relay)
	}
	dependents, err := sysdns.Dependents(ctx, env, isRelay)
	if len(dependents) > 0 {
		return fmt.Errorf("the system's DNS depends on the relay, as %s: set another name server there", strings.Join(dependents, " and "))
	}
	if err != nil {
		return fmt.Errorf("cannot tell whether the system's DNS depends on the relay: %w; mend that", err)
	}
	return nil
}

// mayStop refuses to stop a relay that the system's resolver uses. It only warns if
// forced, or if the service is not running, since another server may then hold the
// address.
func mayStop(ctx context.Context, env system.Env, state State, force bool) (warnings []string, err error) {
	switch err := checkUnused(ctx, env); {
	case err == nil:
		return nil, nil
	case state.Running && !force:
		return nil, fmt.Errorf("the service keeps running, because %w first, or add --force", err)
	default:
		return []string{"warning: names may not resolve, because " + err.Error()}, nil
	}
}

// checkListensForSystem refuses new settings that do not listen at an address that the
// system's resolver uses.
func checkListensForSystem(ctx context.Context, env system.Env, before State, settings []byte) error {
	listens := addressesOf(settings)
	// Errors are ignored: a check that cannot be made must not prevent reinstalling a
	// broken relay.
	if state, _ := sysdns.Status(ctx, env); state.Enabled && !listens(state.Relay) {
		return fmt.Errorf(`the system's DNS is set to %s, where these settings do not listen: add that to --listen, or first run "dnsrelay system-dns restore"`,
			netip.AddrPortFrom(state.Relay, sysdns.Port))
	}
	if !before.Running {
		return nil
	}
	listened := installedAddresses(env)
	if dropped, _ := sysdns.Dependents(ctx, env, func(addr netip.Addr) bool { return listened(addr) && !listens(addr) }); len(dropped) > 0 {
		return fmt.Errorf("%s, where these settings do not listen at port %d: add that to --listen, or first set another name server there",
			strings.Join(dropped, " and "), sysdns.Port)
	}
	return nil
}

// installedAddresses is addressesOf for the service's config file. If that
// cannot be read, the defaults are the best guess. The settings that the relay last started
// from count too, since it listens as they say, whatever the file says by now.
func installedAddresses(env system.Env) func(netip.Addr) bool {
	settings, _ := env.ReadFile(ConfigPath(env))
	configured := addressesOf(settings)
	good, err := lastGood(env)
	if err != nil {
		return configured
	}
	started := addressesOf([]byte(good.StartText))
	return func(addr netip.Addr) bool { return configured(addr) || started(addr) }
}

// addressesOf returns a test for the addresses at which a system can ask a relay with these settings.
func addressesOf(settings []byte) func(netip.Addr) bool {
	isSelf := listen.IsSelf(config.ListenAddresses(settings))
	return func(addr netip.Addr) bool { return isSelf(netip.AddrPortFrom(addr, sysdns.Port)) }
}
