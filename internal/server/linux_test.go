//go:build linux

package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

func TestPortHeldWithReusePortIsStillTaken(t *testing.T) {
	first, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback4.AsSlice()})
	if err != nil {
		t.Fatal(err)
	}
	addr := first.LocalAddr().(*net.UDPAddr).AddrPort()
	for _, udp := range reusePort(first, "udp4", addr, 2) {
		defer udp.Close()
	}
	_, err = Listen([]listen.Address{listen.NewAddress(listen.Plain, addr)}, newUpstream().options())
	if !errors.Is(err, errInUse) || !strings.Contains(err.Error(), fmt.Sprintf("(pid %d)", os.Getpid())) {
		t.Errorf("got %v", err)
	}
}

func TestClientsAreSpreadOverASocketPerCore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	bound, err := bindAll(parseAll(t, "127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer bound.close()
	if len(bound.udp) != 4 {
		t.Fatalf("%d sockets", len(bound.udp))
	}
	for range 100 {
		dial(t, "udp", bound.addrs[0].String()).send([]byte("x"))
	}
	for i, udp := range bound.udp {
		raw, _ := udp.SyscallConn()
		_ = raw.Control(func(fd uintptr) {
			fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
			if n, err := unix.Poll(fds, int(dnstest.Timeout.Milliseconds())); n == 0 && err == nil {
				t.Errorf("socket %d got nothing", i)
			}
		})
	}
}

// inNamespace runs the test again in a private network set up by the ip commands
// given, and reports whether this is that run.
func inNamespace(t *testing.T, setup string) bool {
	const marker = "DNSRELAY_TEST_NAMESPACE"
	ip := dnstest.Program(t, "ip")
	if os.Getenv(marker) != "" {
		cmd := exec.Command(ip, "-batch", "-")
		cmd.Stdin = strings.NewReader(setup)
		if out, err := cmd.CombinedOutput(); err != nil {
			dnstest.Unavailable(t, "cannot set up the network: %s", out)
		}
		return true
	}
	cmd := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), marker+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.ProcessState == nil || strings.Contains(string(out), "--- SKIP"):
		dnstest.Unavailable(t, "no private network: %v\n%s", err, out)
	case err != nil:
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// A connected client hears only from the address that it asked.
func TestWildcardRepliesLeaveFromTheAddressAsked(t *testing.T) {
	if !inNamespace(t, `link set lo up
addr add 2001:db8::1/64 dev lo nodad
addr add 2001:db8::2/64 dev lo nodad
addr add fe80::1/64 dev lo nodad
addr add fe80::2/64 dev lo nodad
`) {
		return
	}
	startServer(t, ":53", newUpstream().options())
	startServer(t, "[::]:54", newUpstream().options())
	startServer(t, "[fe80::2%lo]:55", newUpstream().options())
	for _, tc := range [][2]string{
		{"127.0.0.1", "127.0.0.2:53"},
		{"127.0.0.1", "127.0.0.2:54"},
		{"2001:db8::1", "[2001:db8::2]:53"},
		{"fe80::1%lo", "[fe80::2%lo]:53"},
		{"2001:db8::1", "[fe80::2%lo]:53"},
		{"fe80::1%lo", "[2001:db8::2]:53"},
		{"fe80::1%lo", "[fe80::2%lo]:55"},
	} {
		t.Run(tc[0]+" to "+tc[1], func(t *testing.T) {
			from := net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(tc[0]), 0))
			dialWith(t, &net.Dialer{LocalAddr: from}, "udp", tc[1]).check()
		})
	}
}

func TestMissingIPv6IsSkippedUnlessAskedFor(t *testing.T) {
	if !inNamespace(t, "link set lo up\naddr del ::1/128 dev lo\n") {
		return
	}
	opts := newUpstream().options()
	s, err := Listen(listen.DefaultAddresses(), opts)
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(s.Addrs()); got != "[127.0.0.1:53]" {
		t.Errorf("bound %s", got)
	}
	shutdown(t, s)
	if _, err := Listen(parseAll(t, "127.0.0.1 ::1"), opts); !errors.Is(err, errNoAddress) {
		t.Errorf("got %v", err)
	}
	startServer(t, "127.0.0.1", opts) // the failure left nothing bound
}
