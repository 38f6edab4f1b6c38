//go:build unix

package service

import (
	"encoding/xml"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
	"github.com/dnsrelay/dnsrelay/packaging"
)

const (
	builtBinary = "/home/me/go/bin/dnsrelay"
	system32    = `C:\Windows\System32\`
	sc          = system32 + "sc.exe "
	linuxConfig = "/etc/dnsrelay/dnsrelay.yaml"
)

// machine returns a system whose manager follows the commands that it is given.
func machine(t *testing.T, goos string) *systemtest.Machine {
	m := systemtest.New(t, goos)
	m.Write(builtBinary, "program")
	then := func(command string, effect func()) {
		m.Handle(command, func([]string) (string, error) { effect(); return "", nil })
	}
	switch goos {
	case "linux":
		m.Write("/run/systemd/system/x", "")
		m.Reply("getent passwd", "dnsrelay:x:54321:54321::/:/bin/false\n")
		show := func(load, active string) { m.Reply("systemctl show", "LoadState="+load+"\nActiveState="+active+"\n") }
		show("not-found", "inactive")
		then("systemctl start", func() { show("loaded", "active") })
		then("systemctl stop", func() { show("loaded", "inactive") })
	case "darwin":
		unload := func() { m.Fail("launchctl print", 113, "Could not find service") }
		unload()
		m.Reply("networksetup -listallnetworkservices", "An asterisk (*) denotes that a network service is disabled.\n")
		then("launchctl bootout", unload)
		then("launchctl bootstrap", func() { m.Reply("launchctl print", "job = {\n\tstate = running\n}") })
	case "windows":
		stop := func() { m.Reply(sc+"query", "  TYPE : 10  WIN32_OWN_PROCESS\n  STATE : 1  STOPPED\r\n") }
		m.Reply(system32+"WindowsPowerShell", "{}")
		m.Fail(sc+"query", errorDoesNotExist, "")
		then(sc+"create", stop)
		then(sc+"stop", stop)
		then(sc+"start", func() { m.Reply(sc+"query", "  STATUS : 4  RUNNING\r\n") })
	}
	return m
}

func install(t *testing.T, m *systemtest.Machine, binary string, args ...string) error {
	t.Helper()
	cmd := &cobra.Command{}
	settings := config.Bind(cmd)
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	_, err := Install(t.Context(), m.Env, Request{Binary: binary, Export: settings.Export, Bind: willing.Bind})
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		_, rest, found := strings.Cut(text, part)
		if !found {
			t.Fatalf("no %q in:\n%s", part, text)
		}
		text = rest
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", parts)
	}
	wantInOrder(t, err.Error(), parts...)
}

func TestInstallAndUninstall(t *testing.T) {
	for goos, commands := range map[string][]string{
		"linux": {
			"chown root:dnsrelay", "chmod 640", "systemctl daemon-reload", "systemctl enable dnsrelay.service", "systemctl start",
			"systemctl stop", "systemctl disable", "systemctl daemon-reload",
		},
		"darwin": {"launchctl enable system/com.github.dnsrelay", "launchctl bootstrap system " + plistPath, "launchctl bootout system/"},
		"windows": {
			`icacls.exe C:\ProgramData\dnsrelay /inheritance:r`,
			`sc.exe create dnsrelay binPath= "C:\Program Files\dnsrelay\dnsrelay.exe" serve --config "C:\ProgramData\dnsrelay\dnsrelay.yaml" start= auto obj= NT AUTHORITY\LocalService`,
			"actions= restart/2000", "sc.exe failureflag dnsrelay 1", "sc.exe start", "sc.exe stop", "sc.exe delete",
		},
	} {
		t.Run(goos, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := machine(t, goos)
				at := layoutOf(m.Env)
				must(t, install(t, m, builtBinary, "--doh", "dns.example/secret"))
				wantInOrder(t, m.Read(at.config()), "dns.example/secret", "state-dir: "+at.stateDir, "admin: 127.0.0.1:8053")
				wantInOrder(t, m.Read(at.binary), "program")
				if info, _ := os.Stat(m.Path(at.config())); info.Mode().Perm() != privateMode {
					t.Errorf("the config has mode %v", info.Mode())
				}
				if state, err := Status(t.Context(), m.Env); err != nil || !state.Installed || !state.Running {
					t.Errorf("status: %+v, %v", state, err)
				}
				if goos == "darwin" {
					var job struct {
						Arguments []string `xml:"dict>array>string"`
					}
					must(t, xml.Unmarshal([]byte(m.Read(plistPath)), &job))
					wantInOrder(t, strings.Join(job.Arguments, " "), at.binary+" serve --config "+at.config())
				}
				_, err := Uninstall(t.Context(), m.Env, false)
				must(t, err)
				ran := strings.Join(m.Commands(), "\n")
				wantInOrder(t, ran, commands...)
				if strings.Contains(ran, "secret") || slices.ContainsFunc([]string{unitPath, dropInDir, plistPath}, m.Exists) || !m.Exists(at.config()) {
					t.Errorf("a secret is in a command, or the wrong files are left:\n%s", ran)
				}
			})
		})
	}
}

func TestServiceThatDoesNotComeUpIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		linux, mac, windows := machine(t, "linux"), machine(t, "darwin"), machine(t, "windows")
		linux.Fail("systemctl start", 1, "Job failed")
		mac.Reply("launchctl bootstrap", "")
		windows.Reply(sc+"start", "")
		for m, log := range map[*systemtest.Machine]string{linux: "journalctl", mac: "/Library/Logs", windows: "wevtutil"} {
			wantError(t, install(t, m, builtBinary), "did not come up", log)
		}
	})
}

func TestNothingHappensWithoutPrivilegeOrManager(t *testing.T) {
	unprivileged := machine(t, "linux")
	unprivileged.Privileged = false
	for m, want := range map[*systemtest.Machine]string{unprivileged: "sudo", systemtest.New(t, "linux"): "not run by systemd"} {
		_, stopErr := Stop(t.Context(), m.Env, false)
		_, uninstallErr := Uninstall(t.Context(), m.Env, false)
		for _, err := range []error{install(t, m, builtBinary), Start(t.Context(), m.Env), stopErr, uninstallErr} {
			wantError(t, err, want)
		}
		if len(m.Commands()) > 0 || m.Exists("/etc") {
			t.Errorf("it went ahead: %q", m.Commands())
		}
	}
}

func TestMissingAccountIsCreated(t *testing.T) {
	for _, program := range []string{"systemd-sysusers", "useradd"} {
		m := machine(t, "linux")
		m.Fail("getent", 2, "")
		m.Handle(program, func([]string) (string, error) { m.Reply("getent", "dnsrelay:x:9:9::/:"); return "", nil })
		must(t, install(t, m, builtBinary))
	}
}

func TestUnreadableFilesAreCopied(t *testing.T) {
	m := machine(t, "linux")
	for _, path := range []string{"/srv/open", "/home/me/hosts", "/root/hosts", "/srv/closed/list", "/home/me/target"} {
		m.Write(path, path)
	}
	must(t, errors.Join(m.WriteFile("/srv/token", []byte("t"), 0o600), os.Chmod(m.Path("/srv/closed"), 0o700), m.Symlink("../home/me/target", "/srv/link")))
	for range 2 { // the second time finds its copies
		must(t, install(t, m, builtBinary, "--hosts", "/srv/open", "--hosts", "/home/me/hosts", "--hosts", "/root/hosts",
			"--blocklist", "/srv/closed/list", "--allowlist", "/srv/link", "--admin-token-file", "/srv/token"))
		wantInOrder(t, m.Read(linuxConfig), "/srv/open", "/etc/dnsrelay/hosts", "/etc/dnsrelay/2-hosts", "/etc/dnsrelay/list", "/etc/dnsrelay/link", "/etc/dnsrelay/token")
	}
	wantInOrder(t, m.Read("/etc/dnsrelay/2-hosts"), "/root/hosts")
}

func TestUnwritablePlacesAreRefusedWithTheFix(t *testing.T) {
	for _, c := range [][3]string{
		{"--log-file", "/home/me/dns.log", "/var/log/dnsrelay/dns.log"},
		{"--query-log", "/srv/q.log", "/var/log/dnsrelay/q.log"},
		{"--state-dir", "/tmp/state", "leave it out"},
		{"--state-dir", "/srv/a\nUser=root", "plainer name"},
	} {
		m := machine(t, "linux")
		m.Write("/srv/x", "")
		wantError(t, install(t, m, builtBinary, c[0], c[1]), c[0], c[2])
		if m.Exists("/etc") {
			t.Errorf("%s: files were written", c[1])
		}
	}
}

func TestPackagedUnitAndEarlierConfigsSurvive(t *testing.T) {
	m := machine(t, "linux")
	m.Write(packagedUnits[0], packaging.Unit)
	m.Write(linuxConfig, "# mine")
	must(t, install(t, m, builtBinary, "--timeout", "1s"))
	must(t, install(t, m, builtBinary, "--timeout", "2s"))
	wantInOrder(t, m.Read(linuxConfig+".bak")+m.Read(linuxConfig+".bak2")+m.Read(linuxConfig), "# mine", "1s", "2s")
	if m.Exists(unitPath) {
		t.Error("the packaged unit is hidden")
	}
	_, err := Uninstall(t.Context(), m.Env, false)
	must(t, err)
	wantInOrder(t, m.Read(packagedUnits[0]), packaging.Unit)
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	if system.Real().OS != "linux" {
		t.Skip("systemd is for Linux")
	}
	analyze := dnstest.Program(t, "systemd-analyze")
	for _, binary := range []string{"", builtBinary, "/opt/my 100%n é;#/dnsrelay", `/opt/a"$b\/dnsrelay`} {
		m := machine(t, "linux")
		for _, program := range []string{"/bin/kill", "/usr/bin/dnsrelay", binary} {
			if program != "" {
				must(t, m.WriteFile(program, []byte("program"), programMode))
			}
		}
		m.Write("/usr/lib/systemd/system/sysinit.target", "[Unit]\nDefaultDependencies=no\n")
		if binary == "" {
			m.Write(packagedUnits[0], packaging.Unit)
		} else {
			must(t, install(t, m, binary, "--state-dir", "/srv/50%z of é;#/state"))
			wantInOrder(t, m.Read(dropInPath), `ReadWritePaths="/srv/50%%z of é;#/state"`)
			must(t, m.Remove("/usr/bin/dnsrelay")) // so that only the drop-in's program passes
		}
		if out, err := exec.Command(analyze, "verify", "--man=no", "--root", m.Root, unitName).CombinedOutput(); err != nil || len(out) > 0 {
			t.Errorf("%q: %v\n%s", binary, err, out)
		}
	}
}

func TestJobThatIsLeavingCountsAsStopped(t *testing.T) {
	for _, code := range []int{3, 36} {
		m := machine(t, "darwin")
		m.Write(plistPath, "")
		m.Reply("launchctl print", "state = running")
		m.Handle("launchctl bootout", func([]string) (string, error) {
			m.Fail("launchctl print", 113, "")
			return "", &system.ExitError{Code: code}
		})
		_, err := Stop(t.Context(), m.Env, false)
		must(t, err)
	}
}
