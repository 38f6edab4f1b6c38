//go:build unix

package service

import (
	"errors"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestFirstInstallDropsEarlierGrantsOnWindows(t *testing.T) {
	m := machine(t, "windows")
	for range 2 {
		must(t, install(t, m, builtBinary))
	}
	ran := strings.Join(m.Commands(), "\n")
	wantInOrder(t, ran, "/setowner", "/reset", "/inheritance:r")
	if n := strings.Count(ran, `\dnsrelay /reset`); n != 1 {
		t.Errorf("the directory was opened %d times", n)
	}
}

const someUser = "S-1-5-21-1-2-3-1001"

func TestPlantedConfigIsRefusedOnWindows(t *testing.T) {
	at := layoutOf(machine(t, "windows").Env)
	for want, plant := range map[string]func(*systemtest.Machine){
		"":                            func(m *systemtest.Machine) { m.Owners[at.config()] = sidSystem },
		someUser:                      func(m *systemtest.Machine) { m.Owners[at.config()] = someUser },
		at.configDir + " is not used": func(m *systemtest.Machine) { m.Owners[at.configDir] = someUser },
		"a link":                      func(m *systemtest.Machine) { must(t, m.Symlink(m.Path(builtBinary), at.config())) },
		"denied": func(m *systemtest.Machine) {
			m.OwnerSID = func(string) (string, error) { return "", errors.New("denied") }
		},
	} {
		m := machine(t, "windows")
		if path, err := ExistingConfig(m.Env); path != "" || err != nil {
			t.Errorf("without a file: %q, %v", path, err)
		}
		m.Write(at.config(), "upstream: 192.0.2.1")
		plant(m)
		if path, err := ExistingConfig(m.Env); want != "" {
			wantError(t, err, want, "move it away")
		} else if path != at.config() || err != nil {
			t.Errorf("an administrator's file: %q, %v", path, err)
		}
	}
}

func TestPlantedFoldersAreRefusedOnWindows(t *testing.T) {
	at := layoutOf(machine(t, "windows").Env)
	for _, dir := range []string{at.configDir, at.stateDir, at.logDir} {
		m := machine(t, "windows")
		must(t, m.MakeDirs(dir, programMode))
		m.Owners[dir] = someUser
		wantError(t, install(t, m, builtBinary), dir, someUser)
	}
}

func TestWindowsProgramsComeFromTheSystemDirectory(t *testing.T) {
	m := machine(t, "windows")
	m.Vars["SystemRoot"] = `C:\Users\me`
	must(t, install(t, m, builtBinary))
	_, err := Uninstall(t.Context(), m.Env, false)
	must(t, err)
	wantInOrder(t, strings.Join(m.Commands(), "\n"), "dnsrelay.yaml /setowner *S-1-5-32-544", "dnsrelay.yaml /reset", "powershell.exe", "sc.exe delete")
	for _, command := range m.Commands() {
		if !strings.HasPrefix(command, system32) {
			t.Errorf("it ran %s", command)
		}
	}
}
