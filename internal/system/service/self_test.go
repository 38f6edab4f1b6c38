//go:build unix

package service

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

func TestARelayKnowsWhetherItIsAService(t *testing.T) {
	type variables = map[string]string
	for _, c := range []struct {
		os, want string
		given    variables
	}{
		{"linux", "", nil},
		{"linux", "/etc/dnsrelay/state", variables{"DNSRELAY_SERVICE_DIR": "/etc/dnsrelay/state"}},
		{"linux", "/var/lib/dnsrelay", variables{"NOTIFY_SOCKET": "@n", "STATE_DIRECTORY": "/var/lib/dnsrelay"}},
		{"linux", "", variables{"NOTIFY_SOCKET": "@n", "STATE_DIRECTORY": "/var/lib/runner"}},
		{"darwin", "/var/db/dnsrelay", variables{"XPC_SERVICE_NAME": label}},
		{"darwin", "", variables{"XPC_SERVICE_NAME": "0"}},
	} {
		env := system.Env{OS: c.os, Getenv: func(name string) string { return c.given[name] }}
		if got := newSupervisor().Dir(env); got != c.want {
			t.Errorf("%s with %v: got %q, want %q", c.os, c.given, got, c.want)
		}
	}
}

func TestNewSettingsAreOnTrialAndRestoredOnesAreNot(t *testing.T) {
	m := machine(t, "linux")
	must(t, install(t, m, builtBinary, "--upstream", "192.0.2.1"))
	wantInOrder(t, m.Read(dropInPath), "ExecReload=\n", `dnsrelay" reload --service`)

	var onTrial []bool
	m.Handle("systemctl start", func([]string) (string, error) {
		if onTrial = append(onTrial, OnTrial(m.Path(Dir(m.Env)))); len(onTrial) == 1 {
			return "", &system.ExitError{Code: 1}
		}
		return "", nil
	})
	if err := install(t, m, builtBinary, "--upstream", "192.0.2.2"); err == nil || len(onTrial) != 2 || !onTrial[0] || onTrial[1] {
		t.Errorf("got %v, with starts on trial: %v", err, onTrial)
	}
}

func TestTheSystemMayDependOnAnAddressThatTheFileHasLost(t *testing.T) {
	m := installedMachine(t, "--listen", "127.0.0.2:53")
	must(t, state.Peek(m.Path(Dir(m.Env))).SaveLastGood(state.LastGood{File: linuxConfig, StartText: m.Read(linuxConfig)}))
	m.Write("/etc/resolv.conf", "nameserver 127.0.0.2\n")
	m.Write(linuxConfig, "lisen: 127.0.0.2:53\n")

	_, err := mayStop(t.Context(), m.Env, State{Running: true}, false)
	wantError(t, err, "keeps running", "127.0.0.2")
	unset := change(willing)
	unset.Unset = []string{"lisen"}
	_, _, err = set(t, m, unset)
	wantError(t, err, "127.0.0.2", "do not listen")
}

func TestSetDoesNotBuildOnALostFile(t *testing.T) {
	m := installedMachine(t, "--doh", "dns.example")
	must(t, state.Peek(m.Path(Dir(m.Env))).SaveLastGood(state.LastGood{File: linuxConfig, Text: m.Read(linuxConfig)}))
	must(t, m.Remove(linuxConfig))
	_, _, err := set(t, m, change(willing, "timeout", "1s"))
	wantError(t, err, "missing or empty", "last-good.json")
}

func TestAnAbandonedTrialEnds(t *testing.T) {
	dir, past := t.TempDir(), time.Now().Add(-trialTimeout)
	must(t, os.WriteFile(filepath.Join(dir, trialFile), nil, privateMode))
	must(t, os.Chtimes(filepath.Join(dir, trialFile), past, past))
	if OnTrial(dir) {
		t.Error("an old marker still counts")
	}
}
