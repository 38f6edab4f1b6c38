package e2e

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// outerVariable is set inside the namespaces, to the names of those outside.
const outerVariable = "E2E_OUTER_NAMESPACES"

// isolated runs body in new network and mount namespaces, where loopback is the
// only network and resolv.conf says 127.0.0.1. It does so by running the test
// again in a child process, so it must be all that a top-level test does.
func isolated(t *testing.T, body func()) {
	t.Helper()
	t.Parallel()
	if outer := os.Getenv(outerVariable); outer != "" {
		setUpNamespaces(t, outer)
		body()
		return
	}

	unshare := dnstest.Program(t, "unshare")
	flags := []string{"--net", "--mount", "--propagation", "private"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-root-user")
	}
	// Some systems grant the namespaces but no privileges in them.
	probe := exec.Command(unshare, append(flags, dnstest.Program(t, "ip"), "link", "set", "lo", "up")...)
	if out, err := probe.CombinedOutput(); err != nil {
		dnstest.Unavailable(t, "namespaces are not permitted: %v: %s", err, out)
	}

	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	child := exec.Command(unshare, append(flags, self, "-test.v", "-test.timeout=2m", "-test.run=^"+t.Name()+"$")...)
	child.Env = append(os.Environ(), binaryVariable+"="+binary(t), outerVariable+"="+strings.Join(namespaces(t), " "))
	out, err := child.CombinedOutput()
	switch {
	case err == nil && strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
	case err == nil && strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		dnstest.Unavailable(t, "in the namespaces:\n%s", out)
	default:
		t.Fatalf("in the namespaces: %v\n%s", err, out)
	}
}

func namespaces(t *testing.T) []string {
	t.Helper()
	var names []string
	for _, kind := range []string{"net", "mnt"} {
		name, err := os.Readlink("/proc/self/ns/" + kind)
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, name)
	}
	return names
}

// setUpNamespaces first makes sure that they are not the machine's own.
func setUpNamespaces(t *testing.T, outer string) {
	t.Helper()
	for _, name := range namespaces(t) {
		if strings.Contains(outer, name) {
			t.Fatalf("%s is shared with the machine", name)
		}
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, nic := range interfaces {
		if nic.Flags&net.FlagUp != 0 && nic.Flags&net.FlagLoopback == 0 {
			t.Fatalf("%s leads out of the namespace", nic.Name)
		}
	}

	if launch(t, dnstest.Program(t, "ip"), "link", "set", "lo", "up").wait(t) != 0 {
		t.Fatal("loopback did not come up")
	}
	mountOver(t, "/etc/resolv.conf", tempFile(t, "nameserver 127.0.0.1\n"))
	// The C library would otherwise ask the machine's daemons, over Unix sockets.
	mountOver(t, "/etc/nsswitch.conf", tempFile(t, "hosts: dns\n"))
	mountOver(t, "/var/run/nscd", t.TempDir())
}

// mountOver hides path, if it exists, behind replacement.
func mountOver(t *testing.T, path, replacement string) {
	t.Helper()
	if err := syscall.Mount(replacement, path, "", syscall.MS_BIND, ""); err != nil && !os.IsNotExist(err) {
		dnstest.Unavailable(t, "mounting over %s is not permitted: %v", path, err)
	}
}
