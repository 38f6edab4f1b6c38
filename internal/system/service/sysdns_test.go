//go:build unix

package service

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestInstallKeepsTheAddressThatTheSystemAsks(t *testing.T) {
	m := machine(t, "linux")
	m.Write(sysdns.RecordPath(m.Env), enabledRecord)
	for _, listen := range []string{"127.0.0.1:1053", "127.0.0.2:53"} {
		wantError(t, install(t, m, builtBinary, "--listen", listen), "127.0.0.1:53", "system-dns restore")
	}
	if m.Exists(linuxConfig) {
		t.Error("the config was written")
	}
	must(t, install(t, m, builtBinary, "--listen", ":53"))
	must(t, install(t, m, builtBinary, "--listen", "127.0.0.2:53", "--listen", "127.0.0.1:53"))
	must(t, install(t, m, builtBinary))

	file := filepath.Join(t.TempDir(), "one.yaml")
	must(t, os.WriteFile(file, []byte("listen: 127.0.0.1:53\n"), privateMode))
	must(t, install(t, m, builtBinary, "--config", file))

	m.Fail("systemctl start", 1, "Job failed")
	wantError(t, install(t, m, builtBinary), "failed too", "system-dns restore", "journalctl")
}

const enabledRecord = `{"version": 1, "method": "resolv.conf", "relay": "127.0.0.1", "saved": []}`

func running(t *testing.T, m *systemtest.Machine) bool {
	t.Helper()
	state, err := Status(t.Context(), m.Env)
	must(t, err)
	return state.Running
}

func TestRelayThatTheSystemAsksStaysUnlessForced(t *testing.T) {
	byHand := func(m *systemtest.Machine) { m.Write("/etc/resolv.conf", "nameserver 127.0.0.1 # mine\n") }
	elsewhere := func(settings string) func(*systemtest.Machine) {
		return func(m *systemtest.Machine) {
			m.Write(linuxConfig, settings)
			m.Write("/etc/resolv.conf", "nameserver 127.0.0.2\n")
		}
	}
	for _, tt := range []struct {
		name, goos, want string
		tie              func(*systemtest.Machine)
	}{
		{"by hand", "linux", "/etc/resolv.conf names 127.0.0.1", byHand},
		{"broken config", "linux", "names 127.0.0.1", func(m *systemtest.Machine) { byHand(m); m.Write(linuxConfig, "[") }},
		{"broken address", "linux", "names 127.0.0.1", func(m *systemtest.Machine) { byHand(m); m.Write(linuxConfig, "listen: x") }},
		{"damaged record", "linux", "because", func(m *systemtest.Machine) { byHand(m); m.Write(sysdns.RecordPath(m.Env), "{") }},
		{"one address", "linux", "names 127.0.0.2", elsewhere("listen: 127.0.0.2\n")},
		{"tabs", "linux", "names 127.0.0.2", elsewhere("listen:\r\n\t- 127.0.0.2\r\n")},
		{"JSON", "linux", "names 127.0.0.2", elsewhere(`{"listen": ["127.0.0.2"]}`)},
		{"another key is broken", "linux", "names 127.0.0.2", elsewhere("listen: 127.0.0.2\nhosts: [\n")},
		{"network service", "darwin", `"Wi-Fi" names ::1`, func(m *systemtest.Machine) {
			m.Reply("networksetup -listallnetworkservices", "(*)\nWi-Fi\n")
			m.Reply("networksetup -getdnsservers", "::1\n")
		}},
		{"adapter", "windows", "adapter names", func(m *systemtest.Machine) { m.Reply(system32+"WindowsPowerShell", `{"Servers":["127.0.0.1"]}`) }},
		{"unknown", "windows", "cannot tell", func(m *systemtest.Machine) { m.Fail(system32+"WindowsPowerShell", 1, "") }},
	} {
		t.Run(tt.name, func(t *testing.T) {
			for _, end := range []func(context.Context, system.Env, bool) ([]string, error){Stop, Uninstall} {
				synctest.Test(t, func(t *testing.T) {
					m := machine(t, tt.goos)
					must(t, install(t, m, builtBinary))
					tt.tie(m)
					_, err := end(t.Context(), m.Env, false)
					wantError(t, err, tt.want)
					wantError(t, err, "--force")
					if !running(t, m) {
						t.Fatal("the relay was stopped")
					}
					notes, err := end(t.Context(), m.Env, true)
					must(t, err)
					wantInOrder(t, strings.Join(notes, "\n"), "warning:")
					if running(t, m) {
						t.Error("the relay still runs")
					}
				})
			}
		})
	}
}

func TestStopPointsToRestore(t *testing.T) {
	m := machine(t, "linux")
	must(t, install(t, m, builtBinary))
	m.Write(sysdns.RecordPath(m.Env), enabledRecord)
	m.Write("/etc/resolv.conf", "nameserver 127.0.0.1\n")
	_, err := Stop(t.Context(), m.Env, false)
	wantError(t, err, "keeps running", "system-dns restore")
}

func TestAnotherLocalServerIsNoObstacle(t *testing.T) {
	m := machine(t, "linux")
	m.Write("/etc/resolv.conf", "nameserver 127.0.0.1\n")
	must(t, install(t, m, builtBinary, "--listen", "127.0.0.1:1053"))
	if warnings, err := Stop(t.Context(), m.Env, false); err != nil || warnings != nil {
		t.Errorf("Stop: %q, %v", warnings, err)
	}
	m.Write(linuxConfig, "") // the default address, which a stopped relay does not hold
	_, err := Uninstall(t.Context(), m.Env, false)
	must(t, err)
}

func TestReinstallKeepsAnAddressThatWasSetByHand(t *testing.T) {
	m := machine(t, "linux")
	must(t, install(t, m, builtBinary))
	m.Write("/etc/resolv.conf", "nameserver 127.0.0.1\n")
	wantError(t, install(t, m, builtBinary, "--listen", "127.0.0.1:1053"), "/etc/resolv.conf names 127.0.0.1", "--listen")
	must(t, install(t, m, builtBinary, "--listen", ":53"))
}
