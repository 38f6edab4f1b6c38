package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// The previous resolver answers every name, as the relay's upstream does.
const previousResolvConf = "# by hand\nnameserver 127.0.0.9\nsearch corp.example\noptions timeout:1"

func TestSystemDNSWithAPlainFile(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		putFile(t, "/etc/resolv.conf", previousResolvConf)
		enableAndRestore(t, "127.0.0.1:53")
	})
}

func TestSystemDNSWithASymlink(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		if err := os.Symlink(tempFile(t, previousResolvConf), "/etc/resolv.conf"); err != nil {
			t.Fatal(err)
		}
		enableAndRestore(t, "127.0.0.2:53")
	})
}

func TestSystemDNSWithABindMount(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		putFile(t, "/etc/resolv.conf", "")
		mountOver(t, "/etc/resolv.conf", tempFile(t, previousResolvConf+" use-vc")) // look-ups go over TCP
		enableAndRestore(t, "127.0.0.1:53")
	})
}

func TestSystemDNSUndoesAChangeWithoutEffect(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		dnstest.Program(t, "getent")
		putFile(t, "/etc/resolv.conf", previousResolvConf)
		putFile(t, "/etc/nsswitch.conf", "hosts: files\n")
		before := resolvConfNow(t)
		dnsrelay(t, "system-dns", "enable").wantFailure(t, 1, "nothing was changed", "no relay answers")
		dnsrelay(t, "system-dns", "enable", "--listen", "127.0.0.1:1053").wantFailure(t, 2, "port 53")

		listening(t, dnsrelay(t, "serve", "--upstream", dnstest.Start(t, dnstest.UDP, nil).URL()))
		dnsrelay(t, "system-dns", "enable").wantFailure(t, 1, "undone", "do not reach the relay")
		if after := resolvConfNow(t); after != before {
			t.Errorf("resolv.conf is %s, want %s", after, before)
		}
		dnsrelay(t, "system-dns", "status").wantFailure(t, 1, "enable")
	})
}

func TestSystemDNSRestoreFailsWhileTheRelayIsStillNamed(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		dnstest.Program(t, "getent")
		putFile(t, "/etc/resolv.conf", previousResolvConf)
		listening(t, dnsrelay(t, "serve", "--upstream", dnstest.Start(t, dnstest.UDP, nil).URL()))
		if dnsrelay(t, "system-dns", "enable").wait(t) != 0 {
			t.Fatal("enable failed")
		}
		putFile(t, "/etc/resolv.conf", "nameserver 127.0.0.1\n")
		dnsrelay(t, "system-dns", "restore").wantFailure(t, 1, "still depends on the relay", "127.0.0.9")
		putFile(t, "/etc/resolv.conf", previousResolvConf)
		if dnsrelay(t, "system-dns", "restore").wait(t) != 0 {
			t.Error("restore failed after the way out was taken")
		}
	})
}

func enableAndRestore(t *testing.T, listen string) {
	t.Helper()
	getent := dnstest.Program(t, "getent")
	dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort("127.0.0.9:53")})
	server := dnsrelay(t, "serve", "--listen", listen, "--hosts", tempFile(t, "192.0.2.77 printer.corp.example\n"),
		"--upstream", dnstest.Start(t, dnstest.UDP, nil).URL())
	server.waitLog(t, "listening")
	prints := func(p *process, want string) {
		t.Helper()
		if status := p.wait(t); status != 0 || !strings.Contains(p.stdout.String(), want) {
			t.Fatalf("%v: status %d, want 0 and %q", p.cmd.Args, status, want)
		}
	}
	before := resolvConfNow(t)
	unchanged := func() {
		t.Helper()
		if now := resolvConfNow(t); now != before {
			t.Fatalf("resolv.conf is %s, want %s", now, before)
		}
	}

	prints(dnsrelay(t, "system-dns", "enable", "--listen", listen, "--dry-run"), "would")
	unchanged()
	prints(dnsrelay(t, "system-dns", "enable", "--listen", listen), "--follow-network")
	prints(dnsrelay(t, "system-dns", "enable", "--listen", listen), "already")
	prints(launch(t, getent, "hosts", "192.0.2.77"), "printer.corp.example")
	prints(launch(t, getent, "ahosts", "printer"), "192.0.2.77")
	prints(dnsrelay(t, "system-dns", "restore", "--dry-run"), "would")
	prints(dnsrelay(t, "system-dns", "status"), "Enabled")

	_ = server.cmd.Process.Kill()
	server.wait(t)
	prints(dnsrelay(t, "system-dns", "restore"), "Undid")
	prints(dnsrelay(t, "system-dns", "restore"), "nothing to undo")
	unchanged()
	prints(launch(t, getent, "ahosts", "printer"), dnstest.EchoIPv4)
}

// emptyEtc hides all that system-dns writes, and the sockets of the machine's services.
func emptyEtc(t *testing.T) {
	t.Helper()
	for _, dir := range []string{"/etc", "/var/lib", "/run"} {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, ""); err != nil {
			dnstest.Unavailable(t, "mounting over %s is not permitted: %v", dir, err)
		}
	}
	putFile(t, "/etc/nsswitch.conf", "hosts: dns\n")
}

func putFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o640); err != nil {
		t.Fatal(err)
	}
}

func resolvConfNow(t *testing.T) string {
	t.Helper()
	target, _ := filepath.EvalSymlinks("/etc/resolv.conf")
	content, err := os.ReadFile(target)
	if err != nil {
		t.Fatal(err)
	}
	info, err := os.Stat(target)
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%s %s %q", target, info.Mode(), content)
}
