//go:build unix

package service

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

// filesOf returns the mode and content of each file of a machine.
func filesOf(t *testing.T, m *systemtest.Machine) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, filepath.Walk(m.Root, func(name string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			name = strings.TrimPrefix(name, m.Root)
			files[name] = info.Mode().String() + " " + m.Read(name)
		}
		return err
	}))
	return files
}

// failOnce calls fail in place of the next command that has word in it. Like the
// real machine, it runs nothing once the context has ended.
func failOnce(m *systemtest.Machine, word string, fail func() error) {
	run, failed := m.Run, false
	m.Run = func(ctx context.Context, name string, args ...string) ([]byte, error) {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if !failed && slices.Contains(args, word) {
			failed = true
			return nil, fail()
		}
		return run(ctx, name, args...)
	}
}

func broken() error { return errors.New("broken") }

func TestFailedReinstallIsRolledBack(t *testing.T) {
	for _, tt := range []struct{ goos, failing string }{
		{"linux", "start"}, {"linux", "enable"}, {"linux", "640"},
		{"darwin", "bootstrap"}, {"darwin", "enable"},
		{"windows", "start"}, {"windows", "failureflag"},
	} {
		for _, wasRunning := range []bool{true, false} {
			t.Run(fmt.Sprint(tt, wasRunning), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					m := machine(t, tt.goos)
					must(t, install(t, m, builtBinary, "--timeout", "1s"))
					if !wasRunning {
						_, err := Stop(t.Context(), m.Env, false)
						must(t, err)
					}
					m.Write(packagedUnits[0], "takes the place of the written unit")
					args := []string{"--timeout", "2s"}
					if tt.goos == "linux" {
						m.Write("/root/hosts", "")
						args = append(args, "--hosts", "/root/hosts", "--state-dir", "/srv/state")
					}
					m.Write(builtBinary, "new program")
					before := filesOf(t, m)

					failOnce(m, tt.failing, broken)
					wantError(t, install(t, m, builtBinary, args...), "previous installation is back", "broken")
					if diff := cmp.Diff(before, filesOf(t, m)); diff != "" {
						t.Errorf("files differ (-before +after):\n%s", diff)
					}
					if running(t, m) != wasRunning {
						t.Errorf("running = %t after %q", !wasRunning, m.Commands())
					}
				})
			})
		}
	}
}

func TestInterruptedReinstallIsRolledBack(t *testing.T) {
	m := machine(t, "linux")
	must(t, m.WriteFile(builtBinary, make([]byte, 2*system.MaxFileSize), programMode))
	must(t, install(t, m, builtBinary))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	failOnce(m, "start", func() error { cancel(); return ctx.Err() })
	ran := len(m.Commands())
	_, err := Install(ctx, m.Env, Request{Binary: builtBinary, Export: config.Bind(&cobra.Command{}).Export, Bind: willing.Bind})
	wantError(t, err, "previous installation is back")
	wantInOrder(t, strings.Join(m.Commands()[ran:], "\n"), "systemctl stop", "systemctl daemon-reload", "systemctl start")
}

func TestFailedFirstInstallLeavesNothing(t *testing.T) {
	for _, packaged := range []bool{false, true} {
		m := machine(t, "linux")
		if packaged {
			m.Write(packagedUnits[0], "unit")
			m.Write(linuxConfig, "# the package's")
			m.Reply("systemctl show", "LoadState=loaded\nActiveState=inactive\n")
		}
		m.Fail("systemctl start", 1, "Job for dnsrelay.service failed because the control process exited with error code.\nSee \"systemctl status\".")
		m.Reply("journalctl --quiet", "dnsrelay: the cause\n")
		before := filesOf(t, m)
		wantError(t, install(t, m, builtBinary, "--timeout", "2s"), "undone, because the service did not come up: the cause; for the log")
		wantInOrder(t, strings.Join(m.Commands(), "\n"), "systemctl start", "systemctl stop", "systemctl disable")
		if diff := cmp.Diff(before, filesOf(t, m)); diff != "" {
			t.Errorf("files differ (-before +after):\n%s", diff)
		}
	}
}
