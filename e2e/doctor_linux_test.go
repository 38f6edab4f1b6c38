package e2e

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// examine runs doctor, and returns a check for a line of its findings.
func examine(t *testing.T, status int, flags ...string) func(parts ...string) {
	t.Helper()
	p := dnsrelay(t, append([]string{"doctor"}, flags...)...)
	if got := p.wait(t); got != status {
		t.Errorf("exit status %d, want %d", got, status)
	}
	return func(parts ...string) {
		t.Helper()
		if len(p.stdout.lines(parts...)) == 0 {
			t.Errorf("no finding with %q", parts)
		}
	}
}

// forwarder runs dnsmasq at port 53 of ip, and has it send everything to another address.
func forwarder(t *testing.T, ip, to string) {
	t.Helper()
	launch(t, dnstest.Program(t, "dnsmasq"), "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
		"--bind-interfaces", "--listen-address="+ip, "--server="+to).waitLog(t, "started")
}

// resolveBy gives the namespace another resolv.conf.
func resolveBy(t *testing.T, text string) {
	t.Helper()
	mountOver(t, "/etc/resolv.conf", tempFile(t, text))
	t.Cleanup(func() { _ = syscall.Unmount("/etc/resolv.conf", 0) }) // or the file under it cannot be removed
}

func TestDoctorFollowsARelayFromAbsentToUsed(t *testing.T) {
	isolated(t, func() {
		flags := []string{"--upstream", dnstest.Start(t, dnstest.UDP, nil).URL()}
		finding := examine(t, 1, flags...)
		finding("ok", "port", "is free")
		finding("failure", "system", "no name resolves")
		finding("run: dnsrelay serve --upstream " + flags[1])

		listening(t, dnsrelay(t, append([]string{"serve"}, flags...)...))
		finding = examine(t, 0, flags...)
		finding("ok", "relayed name")
		finding("ok", "The system uses the relay.")
		examine(t, 0, append(flags, "--json")...)(`"ok": true`)
		examine(t, 1, append(flags, "--timeout", "soon")...)("ok", "relayed name")

		resolveBy(t, "nameserver 127.0.0.1\nnameserver 127.0.0.9\n")
		examine(t, 0, flags...)("warning", "also asks 127.0.0.9")
	})
}

func TestDoctorNamesTheHolderOfThePort(t *testing.T) {
	isolated(t, func() {
		upstream := dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort("127.0.0.9:53")})
		forwarder(t, "127.0.0.1", "127.0.0.9")
		examine(t, 1, "--upstream", upstream.URL())("failure", "port", "dnsmasq (pid", "port=0")
	})
}

func TestDoctorFindsARelayThatRefusesThisMachine(t *testing.T) {
	isolated(t, func() {
		flags := []string{"--upstream", dnstest.Start(t, dnstest.UDP, nil).URL(), "--allow-from", "10.0.0.0/8"}
		listening(t, dnsrelay(t, append([]string{"serve"}, flags...)...))
		finding := examine(t, 1, flags...)
		finding("failure", "refuses this machine")
		finding("run:", "--allow-from 127.0.0.1")
	})
}

func TestDoctorSeesThroughALocalStub(t *testing.T) {
	isolated(t, func() {
		upstream := dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort("127.0.0.9:53")})
		forwarder(t, "127.0.0.1", "127.0.0.2")
		flags := []string{"--listen", "127.0.0.2", "--upstream", upstream.URL()}
		r := listening(t, dnsrelay(t, append([]string{"serve"}, flags...)...))
		examine(t, 0, flags...)("ok", "by way of the local stub at 127.0.0.1")
		r.stop(t)

		listening(t, dnsrelay(t, append([]string{"serve", "--admin", "127.0.0.1:8053"}, flags...)...))
		examine(t, 0, flags...)("ok", "by way of the local stub at 127.0.0.1")
		resolveBy(t, "nameserver 127.0.0.9\n")
		examine(t, 0, flags...)("warning", "The system does not use the relay.")
	})
}

func TestDoctorFindsALoopThroughTheRouter(t *testing.T) { findLoop(t, "off") }

func TestDoctorFindsALoopByTheAPI(t *testing.T) { findLoop(t, "127.0.0.1:8053") }

func findLoop(t *testing.T, admin string) {
	t.Helper()
	isolated(t, func() {
		forwarder(t, "127.0.0.2", "127.0.0.1")
		flags := []string{"--upstream", "127.0.0.2", "--admin", admin}
		listening(t, dnsrelay(t, append([]string{"serve"}, flags...)...))
		examine(t, 1, flags...)("failure", "loop", "127.0.0.2", "forwards back to the relay")
	})
}
