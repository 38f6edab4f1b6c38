//go:build unix

package packaging_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	restore = "dnsrelay system-dns restore"
	active  = "systemctl is-active --quiet dnsrelay.service"
	askStop = "dnsrelay service stop"
	stop    = "systemctl stop dnsrelay.service"
	disable = "systemctl disable dnsrelay.service"
	reload  = "systemctl daemon-reload"
	restart = "systemctl try-restart dnsrelay.service"
)

// A machine is a temporary root whose programs only record how they were run.
// Its tests are not parallel: a fork beside the writing of a program makes that
// "text file busy".
type machine struct {
	t    *testing.T
	root string
}

func newMachine(t *testing.T) machine {
	m := machine{t, t.TempDir()}
	m.write("run/systemd/system/booted", "")
	m.write("calls", "")
	for _, name := range []string{"dnsrelay", "systemctl", "rm"} {
		m.stub(name, "0")
	}
	m.write("usr/bin/id", "#!/bin/sh\n") // the account exists
	return m
}

func (m machine) write(name, content string) {
	path := filepath.Join(m.root, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o755)); err != nil {
		m.t.Fatal(err)
	}
}

func (m machine) stub(name, status string) {
	m.write("usr/bin/"+name, "#!/bin/sh\necho "+name+` "$@" >>calls`+"\nexit "+status+"\n")
}

func (m machine) remove(name string) {
	if err := os.RemoveAll(filepath.Join(m.root, name)); err != nil {
		m.t.Fatal(err)
	}
}

// expect runs a script with its arguments, as in "preremove upgrade 1.1.0".
func (m machine) expect(line string, succeeds bool, calls ...string) {
	m.t.Helper()
	name, args, _ := strings.Cut(line, " ")
	script, err := os.ReadFile(filepath.Join("scripts", name+".sh"))
	if err != nil {
		m.t.Fatal(err)
	}
	m.write("script", strings.NewReplacer(" /usr/", " usr/", " /run/", " run/", " /var/", " var/", " /etc/", " etc/").Replace(string(script)))
	m.write("calls", "")
	cmd := exec.Command("/bin/sh", append([]string{"script"}, strings.Split(args, " ")...)...)
	cmd.Dir, cmd.Env = m.root, []string{"PATH=" + filepath.Join(m.root, "usr/bin")}
	if out, err := cmd.CombinedOutput(); (err == nil) != succeeds {
		m.t.Errorf("%s: error = %v, want success = %t\n%s", line, err, succeeds, out)
	}
	recorded, err := os.ReadFile(filepath.Join(m.root, "calls"))
	if err != nil {
		m.t.Fatal(err)
	}
	if got := strings.FieldsFunc(string(recorded), func(r rune) bool { return r == '\n' }); !slices.Equal(got, calls) {
		m.t.Errorf("%s ran %q, want %q", line, got, calls)
	}
}

func TestScriptsTellRemovalFromUpgrade(t *testing.T) {
	m := newMachine(t)
	for _, step := range []struct{ lines, calls []string }{
		// In each row come dpkg's arguments, then rpm's, then apk's.
		{[]string{"postinstall configure", "postinstall configure ", "postinstall 1", "postinstall 1.0.0", "postinstall 2.0.0_pre1-r0"}, []string{reload}},
		{[]string{"postinstall configure 1.0.0", "postinstall 2", "postinstall 10", "postinstall 1.1.0 1.0.0"}, []string{reload, restart}},
		{[]string{"postinstall abort-upgrade 1.1.0", "postinstall abort-remove", "postinstall abort-deconfigure in-favour other 1.0"}, nil},
		{[]string{"preremove remove", "preremove remove in-favour other 1.0", "preremove 0", "preremove 1.0.0", "preremove 0.1.0-r0"}, []string{restore, active, askStop, stop, disable}},
		{[]string{"preremove upgrade 1.1.0", "preremove failed-upgrade 1.0.0 1.1.0", "preremove deconfigure in-favour other 1.0", "preremove 1", "preremove 2"}, nil},
		{[]string{"postremove remove", "postremove 0", "postremove 1.0.0"}, []string{reload}},
		{[]string{"postremove upgrade 1.1.0", "postremove abort-install", "postremove abort-upgrade 1.0.0 1.1.0", "postremove 1"}, nil},
		{[]string{"postremove purge"}, []string{"rm -rf var/lib/dnsrelay var/log/dnsrelay", reload}},
	} {
		for _, line := range step.lines {
			m.expect(line, true, step.calls...)
		}
	}
}

func TestScriptsWorkWithoutSystemd(t *testing.T) {
	m := newMachine(t)
	m.remove("run/systemd")
	m.expect("preremove remove", true, restore, disable)
	m.remove("usr/bin/systemctl")
	m.expect("postinstall 1.0.0", true)
	m.expect("postinstall 1.1.0 1.0.0", true)
	m.expect("preremove 1.1.0", true, restore)
	m.expect("postremove 1.1.0", true)
}

func TestFailedRestoreKeepsTheRelayRunning(t *testing.T) {
	m := newMachine(t)
	m.stub("dnsrelay", "1")
	m.expect("preremove remove", false, restore)
}

func TestRefusedStopKeepsThePackage(t *testing.T) {
	m := newMachine(t)
	m.stub("dnsrelay", `$([ "$1" = service ] && echo 1 || echo 0)`)
	m.expect("preremove remove", false, restore, active, askStop)
}

func TestPackageWithoutItsBinaryCanBeRemoved(t *testing.T) {
	m := newMachine(t)
	m.remove("usr/bin/dnsrelay")
	m.expect("preremove remove", true, stop, disable)
}

func TestFailingSystemctlDoesNotBreakThePackageManager(t *testing.T) {
	m := newMachine(t)
	m.stub("systemctl", "1")
	m.expect("postinstall configure 1.0.0", true, reload, restart)
	m.expect("preremove remove", true, restore, active, stop, disable)
	m.expect("postremove remove", true, reload)
}

func TestInstallationCreatesTheAccount(t *testing.T) {
	const (
		findGroup = "getent group dnsrelay"
		useradd   = "useradd --system --gid dnsrelay --no-create-home --home-dir var/lib/dnsrelay --shell /sbin/nologin dnsrelay"
		adduser   = "adduser -S -D -H -G dnsrelay -h var/lib/dnsrelay -s /sbin/nologin dnsrelay"
	)
	m := newMachine(t)
	m.write("usr/bin/id", "#!/bin/sh\nexit 1\n")
	m.stub("getent", "2")
	m.expect("postinstall 1", true, reload)

	m.stub("addgroup", "0")
	m.stub("adduser", "0")
	m.expect("postinstall 1.0.0", true, findGroup, "addgroup -S dnsrelay", adduser, reload)

	m.stub("groupadd", "0")
	m.stub("useradd", "0")
	m.expect("postinstall configure", true, findGroup, "groupadd --system dnsrelay", useradd, reload)
	m.stub("getent", "0")
	m.expect("postinstall 1", true, findGroup, useradd, reload)
}

func TestOpenRCIsToldOfAnUpgradeAndARemoval(t *testing.T) {
	m := newMachine(t)
	m.remove("run/systemd")
	m.remove("usr/bin/systemctl")
	m.write("run/openrc/softlevel", "")
	m.write("etc/init.d/dnsrelay", "")
	m.stub("rc-service", "0")
	m.stub("rc-update", "0")
	m.expect("postinstall 1.0.0", true)
	m.expect("postinstall 1.1.0 1.0.0", true, "rc-service --ifstarted dnsrelay restart")
	m.expect("preremove 1.1.0", true, restore, "rc-service --ifstarted dnsrelay stop", "rc-update --all delete dnsrelay")
}
