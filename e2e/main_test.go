package e2e

import (
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	repository = ".."
	// binaryVariable names a binary to test instead of building one.
	binaryVariable = "E2E_BINARY"
)

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "dnsrelay-e2e-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

// build compiles the relay, with the race detector if the tests have it.
var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(binaryVariable); path != "" {
		return filepath.Abs(path)
	}
	if err := visitSources(); err != nil {
		return "", err
	}
	path := filepath.Join(buildDir, "dnsrelay")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", race), "-o", path, "./cmd/dnsrelay")
	cmd.Dir = repository
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
})

// visitSources lists the repository's folders. That makes their files inputs of
// the tests, or go test would repeat a cached result after the relay has changed.
func visitSources() error {
	return filepath.WalkDir(repository, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != repository && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
}

func binary(t *testing.T) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// dnsrelay starts the binary with exactly these arguments.
func dnsrelay(t *testing.T, args ...string) *process {
	t.Helper()
	return launch(t, binary(t), args...)
}

// A relay is a running "dnsrelay serve".
type relay struct {
	*process
	addr netip.AddrPort // of its first listener
}

// serve starts a relay on a free port of 127.0.0.1. The upstream is a parameter
// so that no test reaches the default one by mistake.
func serve(t *testing.T, upstream string, flags ...string) *relay {
	t.Helper()
	return listening(t, dnsrelay(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--upstream", upstream}, flags...)...))
}

var addressAttribute = regexp.MustCompile(`address"?[=:]"?([^\s"]+)`)

// listening waits for a relay to listen. At the test's end it must stop cleanly,
// which also brings out any data race.
func listening(t *testing.T, p *process) *relay {
	t.Helper()
	r := &relay{p, listenAddr(t, p.waitLog(t, "listening", "address"))}
	if runtime.GOOS != "windows" {
		t.Cleanup(func() { r.stop(t) })
	}
	return r
}

func listenAddr(t *testing.T, line string) netip.AddrPort {
	t.Helper()
	match := addressAttribute.FindStringSubmatch(line)
	if match == nil {
		t.Fatalf("no address in %q", line)
	}
	addr, err := netip.ParseAddrPort(match[1])
	if err != nil {
		t.Fatal(err)
	}
	return addr
}

// stop ends the relay, after which its log is complete.
func (r *relay) stop(t *testing.T) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGTERM")
	}
	_ = r.cmd.Process.Signal(syscall.SIGTERM) // it may have exited already
	if status := r.wait(t); status != 0 {
		t.Errorf("the relay's exit status is %d, want 0", status)
	}
}

// freeAddr returns a loopback address that was free a moment ago, for UDP and TCP.
func freeAddr(t *testing.T) netip.AddrPort {
	t.Helper()
	s := dnstest.Start(t, dnstest.UDP, nil)
	s.Stop()
	return s.Addr()
}
