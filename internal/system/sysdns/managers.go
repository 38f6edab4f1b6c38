package sysdns

import (
	"context"
	"net/netip"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// The drop-ins are named to be read last.
const (
	resolvedDropIn = "/etc/systemd/resolved.conf.d/zz-dnsrelay.conf"
	resolvedRun    = "/run/systemd/resolve/"
	managerDropIn  = "/etc/NetworkManager/conf.d/zz-dnsrelay.conf"
	managerRun     = "/run/NetworkManager/"
	openresolvConf = "/etc/resolvconf.conf"
	resolvconfDir  = "/etc/resolvconf/resolv.conf.d"
	resolvconfHead = resolvconfDir + "/head"
)

// localStubs answer at a loopback address, and list in a file the servers behind them.
var localStubs = []struct{ name, servers string }{
	{"systemd-resolved", resolvedRun + "resolv.conf"},
	{"NetworkManager", managerRun + "no-stub-resolv.conf"},
}

// viaResolved has only the drop-in to write, which every method adds where
// systemd-resolved runs, unless resolv.conf bypasses the stub.
var viaResolved = fileMethod{
	name: "systemd-resolved",
	owns: func(ctx context.Context, env system.Env, f resolvFile) bool {
		return (f.asksStub() || strings.Contains(f.path, resolvedRun)) && resolvedState(ctx, env) == "active"
	},
	edits: func(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
		if f.asksStub() {
			return nil, nil
		}
		return plainEdits(env, f, relay)
	},
}

// viaNetworkManager takes resolv.conf out of its hands, which works whatever its DNS plugin.
var viaNetworkManager = fileMethod{
	name: "NetworkManager",
	owns: func(ctx context.Context, env system.Env, f resolvFile) bool {
		return (strings.Contains(f.path, managerRun) || strings.Contains(f.comments, "NetworkManager")) && managerRuns(ctx, env)
	},
	edits: func(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
		dropIn, err := replacing(env, managerDropIn, banner+"[main]\ndns=none\n")
		if err != nil {
			return nil, err
		}
		rest, err := plainEdits(env, f, relay)
		return append([]edit{dropIn}, rest...), err
	},
}

// viaResolvconf edits its settings, as what "resolvconf -a" adds is gone after a reboot.
var viaResolvconf = fileMethod{
	name: "resolvconf",
	owns: func(_ context.Context, env system.Env, f resolvFile) bool {
		program, err := env.LookPath("resolvconf")
		return err == nil && !strings.HasSuffix(followLinks(env, program), "/resolvectl") && // systemd's imitation
			(strings.Contains(f.path, "/resolvconf/") || strings.Contains(f.comments, "resolvconf"))
	},
	edits: func(env system.Env, _ resolvFile, relay netip.Addr) ([]edit, error) {
		name, line := openresolvConf, `name_servers="`+relay.String()+`"`
		if !env.Exists(openresolvConf) && env.Exists(resolvconfDir) { // Debian's own
			name, line = resolvconfHead, "nameserver "+relay.String()
		}
		e, err := appending(env, name, banner+line+"\n")
		return []edit{e}, err
	},
}

var viaResolvConfFile = fileMethod{
	name:  "resolv.conf",
	owns:  func(context.Context, system.Env, resolvFile) bool { return true },
	edits: plainEdits,
}

func plainEdits(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
	e, err := replacing(env, resolvConf, f.pointedAt(relay))
	return []edit{e}, err
}

// resolvedEdit sends every name that no link claims to the relay. The empty
// DNS= drops the servers of earlier files, while Domains= adds to theirs.
func resolvedEdit(env system.Env, f resolvFile, relay netip.Addr) (edit, error) {
	domains := []string{"~."}
	if !strings.Contains(f.path, resolvedRun) { // it stops reading a foreign resolv.conf once DNS= is set
		domains = append(domains, f.search...)
	}
	return replacing(env, resolvedDropIn,
		banner+"[Resolve]\nDNS=\nDNS="+relay.String()+"\nDomains="+strings.Join(domains, " ")+"\nDNSOverTLS=no\n")
}

func resolvedState(ctx context.Context, env system.Env) string {
	if env.OS != "linux" {
		return ""
	}
	return ask(ctx, env, "systemctl", "is-active", "systemd-resolved")
}

func managerRuns(ctx context.Context, env system.Env) bool {
	return ask(ctx, env, "nmcli", "-t", "-f", "RUNNING", "general") == "running"
}

// rivalLinks returns the links, such as a VPN's, that claim every name from systemd-resolved.
func rivalLinks(ctx context.Context, env system.Env) (links []string) {
	for line := range strings.Lines(ask(ctx, env, "resolvectl", "domain")) {
		link, domains, _ := strings.Cut(strings.TrimSpace(line), "):")
		if _, name, ok := strings.Cut(link, "("); ok && strings.Contains(domains+" ", " ~. ") {
			links = append(links, name)
		}
	}
	return links
}

// ask returns what a program prints, which is nothing if it is missing.
func ask(ctx context.Context, env system.Env, program string, args ...string) string {
	if !env.Has(program) {
		return ""
	}
	out, _ := env.Run(ctx, program, args...) // the exit status only repeats the output
	return strings.TrimSpace(string(out))
}

// reloadCommand returns what makes the reader of a file take it in, or nil if
// there is no reader, as after someone has stopped it.
func reloadCommand(ctx context.Context, env system.Env, name string) []string {
	switch name {
	case resolvedDropIn:
		switch resolvedState(ctx, env) {
		case "active", "activating", "reloading", "failed":
			return []string{"systemctl", "restart", "systemd-resolved"} // it reloads only since version 256
		}
	case managerDropIn:
		if managerRuns(ctx, env) {
			return []string{"nmcli", "general", "reload"}
		}
	case openresolvConf, resolvconfHead:
		if env.Has("resolvconf") {
			return []string{"resolvconf", "-u"}
		}
	}
	return nil
}
