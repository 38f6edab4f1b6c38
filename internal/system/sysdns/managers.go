package sysdns

import (
	"context"
	"net/netip"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// The drop-ins are named to be read last.
const (
	resolvedDropIn       = "/etc/systemd/resolved.conf.d/zz-dnsrelay.conf"
	resolvedRun          = "/run/systemd/resolve/"
	networkManagerDropIn = "/etc/NetworkManager/conf.d/zz-dnsrelay.conf"
	networkManagerRun    = "/run/NetworkManager/"
	networkManagerUplink = networkManagerRun + "no-stub-resolv.conf" // current even under dns=none
	openresolvConf       = "/etc/resolvconf.conf"
	resolvconfDir        = "/etc/resolvconf/resolv.conf.d"
	resolvconfHead       = resolvconfDir + "/head"
)

const networkManager = "NetworkManager"

// localStubs are the stub resolvers that listen on loopback, each with the file that lists
// the servers to which it forwards.
var localStubs = []struct{ name, servers string }{
	{"systemd-resolved", resolvedRun + "resolv.conf"},
	{networkManager, networkManagerUplink},
}

// viaResolved relies on the drop-in that [fileMethod.Plan] adds wherever systemd-resolved
// runs. It edits resolv.conf only if that bypasses the stub.
var viaResolved = fileMethod{
	name: "systemd-resolved",
	owns: func(ctx context.Context, env system.Env, f resolvFile) bool {
		return (f.asksStub() || strings.Contains(f.path, resolvedRun)) && resolvedState(ctx, env) == "active"
	},
	edits: func(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
		if f.asksStub() {
			return nil, nil
		}
		return resolvConfEdits(env, f, relay)
	},
}

// viaNetworkManager tells NetworkManager to leave resolv.conf alone, and then edits that
// file. This works whichever DNS plugin it uses.
var viaNetworkManager = fileMethod{
	name: networkManager,
	owns: func(ctx context.Context, env system.Env, f resolvFile) bool {
		return (strings.Contains(f.path, networkManagerRun) || strings.Contains(f.comments, "NetworkManager")) && networkManagerRuns(ctx, env)
	},
	edits: func(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
		dropIn, err := planReplace(env, networkManagerDropIn, marker+"[main]\ndns=none\n")
		if err != nil {
			return nil, err
		}
		rest, err := resolvConfEdits(env, f, relay)
		return append([]edit{dropIn}, rest...), err
	},
}

// viaResolvconf edits resolvconf's own settings, since what "resolvconf -a" adds is gone
// after a reboot.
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
		e, err := planAppend(env, name, marker+line+"\n")
		return []edit{e}, err
	},
}

var viaResolvConfFile = fileMethod{
	name:  "resolv.conf",
	owns:  func(context.Context, system.Env, resolvFile) bool { return true },
	edits: resolvConfEdits,
}

func resolvConfEdits(env system.Env, f resolvFile, relay netip.Addr) ([]edit, error) {
	e, err := planReplace(env, resolvConf, f.pointedAt(relay))
	return []edit{e}, err
}

// resolvedEdit sends every name that no link claims to the relay. The empty
// DNS= drops the servers of earlier files, while Domains= adds to theirs.
func resolvedEdit(env system.Env, method string, f resolvFile, relay netip.Addr) (edit, error) {
	domains := []string{"~."}
	// It stops reading a foreign resolv.conf once DNS= is set. NetworkManager tells it
	// each link's domains, which would go stale here.
	if !strings.Contains(f.path, resolvedRun) && method != networkManager {
		domains = append(domains, f.search...)
	}
	return planReplace(env, resolvedDropIn,
		marker+"[Resolve]\nDNS=\nDNS="+relay.String()+"\nDomains="+strings.Join(domains, " ")+"\nDNSOverTLS=no\n")
}

func resolvedState(ctx context.Context, env system.Env) string {
	if env.OS != "linux" {
		return ""
	}
	return outputOf(ctx, env, "systemctl", "is-active", "systemd-resolved")
}

func networkManagerRuns(ctx context.Context, env system.Env) bool {
	return outputOf(ctx, env, "nmcli", "-t", "-f", "RUNNING", "general") == "running"
}

// outputOf returns what a program prints, which is nothing if it is missing.
func outputOf(ctx context.Context, env system.Env, program string, args ...string) string {
	if !env.Has(program) {
		return ""
	}
	out, _ := env.Run(ctx, program, args...) // the exit status only repeats the output
	return strings.TrimSpace(string(out))
}

// startCommands returns the commands that put the named file into effect once it is written.
func startCommands(ctx context.Context, env system.Env, name string) [][]string {
	if name == searchAtBoot {
		return [][]string{{"systemctl", "daemon-reload"}, {"systemctl", "start", "--no-block", searchUnit + ".path", searchUnit + ".service"}}
	}
	if command := reloadCommand(ctx, env, name); command != nil {
		return [][]string{command}
	}
	return nil
}

// stopCommand returns the command, if any, that ends the effect of the named file once it
// is undone.
func stopCommand(ctx context.Context, env system.Env, name string) []string {
	switch {
	case name == searchAtBoot && outputOf(ctx, env, "systemctl", "is-active", searchUnit+".path") == "active":
		return []string{"systemctl", "stop", searchUnit + ".path", searchUnit + ".service"}
	case name == searchService && systemdRuns(env):
		return []string{"systemctl", "daemon-reload"}
	}
	return reloadCommand(ctx, env, name)
}

func systemdRuns(env system.Env) bool { return env.Exists("/run/systemd/system") }

// reloadCommand returns the command that makes a program read the named file again, or nil
// if that program is not running.
func reloadCommand(ctx context.Context, env system.Env, name string) []string {
	switch name {
	case resolvedDropIn:
		switch resolvedState(ctx, env) {
		case "active", "activating", "reloading", "failed":
			return []string{"systemctl", "restart", "systemd-resolved"} // it reloads only since version 256
		}
	case networkManagerDropIn:
		if networkManagerRuns(ctx, env) {
			return []string{"nmcli", "general", "reload"}
		}
	case openresolvConf, resolvconfHead:
		if env.Has("resolvconf") {
			return []string{"resolvconf", "-u"}
		}
	}
	return nil
}
