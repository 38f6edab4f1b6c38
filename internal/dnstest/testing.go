package dnstest

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// Timeout is how long a test waits for an event before it fails.
// It is long, because only a failing test uses it up.
const Timeout = 20 * time.Second

// Poll calls holds until it returns true or ctx ends, and reports which.
// It is for a state that no event announces.
func Poll(ctx context.Context, holds func() bool) bool {
	for !holds() {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(5 * time.Millisecond):
		}
	}
	return true
}

// Eventually polls until holds returns true, and fails the test after [Timeout].
// what completes the sentence "gave up waiting until".
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	if !Poll(ctx, holds) {
		t.Fatalf("gave up waiting until %s", what)
	}
}

// Start runs a server until the test ends. A nil handler is [Echo].
func Start(t testing.TB, protocol Protocol, handler Handler) *Server {
	t.Helper()
	return StartWith(t, Options{Protocol: protocol, Handler: handler})
}

// StartWith is like Start with every option.
func StartWith(t testing.TB, opts Options) *Server {
	t.Helper()
	s, err := Listen(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Stop)
	return s
}

// WaitUntil blocks until done holds for the server's counts, or fails the test.
func (s *Server) WaitUntil(t testing.TB, done func(Stats) bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	if err := s.Wait(ctx, done); err != nil {
		t.Fatal(err)
	}
}

// WaitQueries blocks until n queries have arrived in all, and returns all so far.
func (s *Server) WaitQueries(t testing.TB, n int) []*Query {
	t.Helper()
	s.WaitUntil(t, func(stats Stats) bool { return stats.Queries >= n })
	return s.Queries()
}

// WaitClosed blocks until n connections have ended in all.
func (s *Server) WaitClosed(t testing.TB, n int) {
	t.Helper()
	s.WaitUntil(t, func(stats Stats) bool { return stats.Closed >= n })
}

// Parse unpacks a message, or fails the test.
func Parse(t testing.TB, msg []byte) *dns.Msg {
	t.Helper()
	m := new(dns.Msg)
	if err := m.Unpack(msg); err != nil {
		t.Fatalf("bad message %x: %v", msg, err)
	}
	return m
}

// CAFile returns the path of a temporary file that holds [DefaultCA]'s certificate.
func CAFile(t testing.TB) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(path, DefaultCA().PEM(), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Program returns the path of a program, looking also where daemons live, which
// is off most users' PATH. If it is missing, the test ends as in [Unavailable].
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, dir := range []string{"", "/usr/local/sbin/", "/usr/sbin/", "/sbin/"} {
		if path, err := exec.LookPath(dir + name); err == nil {
			return path
		}
	}
	Unavailable(t, "%s is not installed", name)
	return ""
}

// Unavailable ends a test that needs something which this machine lacks. It
// skips the test, or fails it under CI=true, where a skip would go unnoticed.
func Unavailable(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI=true forbids skipping: "+format, args...)
	}
	t.Skipf(format, args...)
}
