//go:build unix

package service

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

// willing is a machine whose ports are free, and whose relay takes any settings.
var willing = reloads(api.Reload{OK: true}, nil)

func reloads(result api.Reload, err error) Change {
	return Change{Bind: heldBy(nil), Reload: func(context.Context, *config.Config) (api.Reload, error) { return result, err }}
}

func heldBy(holders map[string]string) Binder {
	return func(addr listen.Address) (string, error) {
		if holder, held := holders[addr.String()]; held {
			return holder, errors.New("in use by " + holder)
		}
		return "", nil
	}
}

// change returns a change of settings, given as pairs of a name and a value.
func change(c Change, pairs ...string) Change {
	c.Check = func(*config.Config) error { return nil }
	for pair := range slices.Chunk(pairs, 2) {
		c.Set = append(c.Set, config.Flag{Name: pair[0], Value: pair[1]})
	}
	return c
}

// set returns the notes of a change, and the commands that it ran.
func set(t *testing.T, m *systemtest.Machine, c Change) (notes, ran string, err error) {
	t.Helper()
	earlier := len(m.Commands())
	said, err := Set(t.Context(), m.Env, c)
	return strings.Join(said, "\n"), strings.Join(m.Commands()[earlier:], "\n"), err
}

func installedMachine(t *testing.T, args ...string) *systemtest.Machine {
	t.Helper()
	m := machine(t, "linux")
	must(t, install(t, m, builtBinary, args...))
	return m
}

func TestSetReloadsWhereThatIsEnough(t *testing.T) {
	for name, tt := range map[string]struct {
		change  Change
		restart bool
	}{
		"route":           {change(willing, "upstream", "[/lan/]192.168.1.1"), false},
		"API down":        {change(reloads(api.Reload{}, broken()), "timeout", "1s"), true},
		"cache":           {change(willing, "cache-size", "1MiB"), true},
		"port held by us": {change(willing, "listen", ":53"), true},
	} {
		t.Run(name, func(t *testing.T) {
			m := installedMachine(t, "--doh", "dns.example")
			tt.change.Bind = func(listen.Address) (string, error) {
				if running(t, m) {
					return "", errors.New("in use")
				}
				return "", nil
			}
			_, ran, err := set(t, m, tt.change)
			must(t, err)
			wantInOrder(t, m.Read(linuxConfig), "dns.example", tt.change.Set[0].Value)
			if strings.Contains(ran, "systemctl stop") != tt.restart || !running(t, m) {
				t.Errorf("it ran:\n%s", ran)
			}
		})
	}
}

func TestFailedSetChangesNothing(t *testing.T) {
	unchecked := change(willing, "timeout", "1s")
	unchecked.Check = func(*config.Config) error { return broken() }
	for want, c := range map[string]Change{
		"broken":                  unchecked,
		"--timeout":               change(willing, "timeout", "soon"),
		"longer than max-ttl":     change(willing, "min-ttl", "48h"),
		"failed: no":              change(reloads(api.Reload{Error: "no"}, nil), "hosts", "/root/hosts"),
		"in use by nginx":         change(Change{Bind: heldBy(map[string]string{"127.0.0.1:80": "nginx"})}, "listen", "127.0.0.1:80"),
		"failed: in use by other": change(Change{Bind: heldBy(map[string]string{"0.0.0.0:53": "other"})}, "listen", ":53"),
	} {
		t.Run(want, func(t *testing.T) {
			m := installedMachine(t)
			m.Write("/root/hosts", "")
			before := filesOf(t, m)
			_, _, err := set(t, m, c)
			wantError(t, err, want)
			if diff := cmp.Diff(before, filesOf(t, m)); diff != "" || !running(t, m) {
				t.Errorf("it is stopped, or files differ (-before +after):\n%s", diff)
			}
		})
	}
}

func TestLastGoodSettingsDoNotHideAFailedSet(t *testing.T) {
	m := installedMachine(t)
	before := filesOf(t, m)
	m.Handle("systemctl start", func([]string) (string, error) {
		if OnTrial(m.Path(Dir(m.Env))) { // or else the relay would make do
			return "", broken()
		}
		m.Reply("systemctl show", "LoadState=loaded\nActiveState=active\n")
		return "", nil
	})
	_, _, err := set(t, m, change(willing, "state-dir", "/srv/state"))
	wantError(t, err, "previous settings are back", "broken")
	if diff := cmp.Diff(before, filesOf(t, m)); diff != "" || !running(t, m) {
		t.Errorf("it is stopped, or files differ (-before +after):\n%s", diff)
	}
}

func TestSetPlacesFilesAndDirectories(t *testing.T) {
	m := installedMachine(t, "--state-dir", "/srv/old")
	m.Write("/root/hosts", "")
	notes, _, err := set(t, m, change(willing, "hosts", "/root/hosts", "state-dir", "/srv/new"))
	must(t, err)
	wantInOrder(t, notes, "edit /etc/dnsrelay/hosts")
	wantInOrder(t, m.Read(linuxConfig), "/srv/new", "- /etc/dnsrelay/hosts")
	wantInOrder(t, m.Read(dropInPath), "/usr/local/bin/dnsrelay", `ReadWritePaths="/srv/new"`)
	if strings.Contains(m.Read(dropInPath), "/srv/old") {
		t.Errorf("the drop-in is:\n%s", m.Read(dropInPath))
	}
}

func TestSetKeepsALinkAndTheModeUntilASecretComes(t *testing.T) {
	m := machine(t, "linux")
	m.Reply("systemctl show", "LoadState=loaded\nActiveState=inactive\n")
	m.Write("/etc/mine.yaml", "# mine\n")
	must(t, m.Symlink("../mine.yaml", linuxConfig))
	for _, tt := range []struct {
		doh  string
		mode os.FileMode
	}{{"https://dns.example/dns-query", publicMode}, {"dns.example/secret", privateMode}} {
		notes, ran, err := set(t, m, change(Change{}, "doh", tt.doh))
		must(t, err)
		wantInOrder(t, m.Read("/etc/mine.yaml"), "# mine", tt.doh)
		if info, _ := os.Stat(m.Path(linuxConfig)); info.Mode() != tt.mode || running(t, m) || strings.Contains(notes+ran, tt.doh) {
			t.Errorf("mode %v after:\n%s\n%s", info.Mode(), notes, ran)
		}
	}
}

func TestResolvedStubIsFoundFirst(t *testing.T) {
	probe := Change{Bind: heldBy(map[string]string{"0.0.0.0:53": name, "127.0.0.53:53": resolvedName})}
	fresh, serving := machine(t, "linux"), installedMachine(t)
	cmd := &cobra.Command{}
	request := Request{Binary: builtBinary, Export: config.Bind(cmd).Export, Bind: probe.Bind}
	must(t, cmd.Flags().Set("listen", ":53"))
	_, installErr := Install(t.Context(), fresh.Env, request)
	_, ran, setErr := set(t, serving, change(probe, "listen", ":53"))
	for _, err := range []error{installErr, setErr} {
		wantError(t, err, "systemd-resolved holds 127.0.0.53:53", "--listen 127.0.0.1:53", "DNSStubListener=no")
	}
	if fresh.Exists("/etc") || strings.Contains(ran, "systemctl stop") {
		t.Errorf("it went ahead: %q, %q", fresh.Commands(), ran)
	}
}

func TestInstallNamesWhatItDrops(t *testing.T) {
	m := installedMachine(t, "--doh", "dns.example/secret", "--blocklist", "https://lists.example/secret", "--upstream", "[/corp/]10.0.0.1")
	cmd := &cobra.Command{}
	request := Request{Binary: builtBinary, Export: config.Bind(cmd).Export, Bind: willing.Bind}
	must(t, cmd.Flags().Set("upstream", "[/lan/]192.168.1.1"))
	notes, err := Install(t.Context(), m.Env, request)
	must(t, err)
	wantInOrder(t, strings.Join(notes, "\n"), `settings: doh, [/corp/], blocklist; "dnsrelay service set"`)
}
