package e2e

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A process is a program that runs until its test ends, at the latest.
type process struct {
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

// launch starts a program in the repository's root, free of the user's own settings.
func launch(t *testing.T, program string, args ...string) *process {
	t.Helper()
	p := &process{cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = repository, &p.stdout, &p.stderr
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DNSRELAY_") })
	p.cmd.Env = append(p.cmd.Env, "HOME="+t.TempDir(), "GORACE=atexit_sleep_ms=0")
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // the status is read from ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		<-p.exited
		if t.Failed() {
			t.Logf("$ %s %s\n%s%s", filepath.Base(program), strings.Join(args, " "), &p.stdout, &p.stderr)
		}
	})
	return p
}

// wait returns the exit status.
func (p *process) wait(t *testing.T) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(dnstest.Timeout):
		t.Fatalf("%s did not exit", p.cmd.Path)
	}
	return p.cmd.ProcessState.ExitCode()
}

// wantFailure checks that the process exits with status, and says all of parts in one line.
func (p *process) wantFailure(t *testing.T, status int, parts ...string) {
	t.Helper()
	if got := p.wait(t); got != status {
		t.Errorf("exit status %d, want %d", got, status)
	}
	p.waitLog(t, parts...)
}

// waitLog returns the first line of stderr that holds all of parts, once there is one.
func (p *process) waitLog(t *testing.T, parts ...string) string {
	t.Helper()
	lines, err := p.awaitLines(1, parts...)
	if err != nil {
		t.Fatalf("no log line with %q: %v", parts, err)
	}
	return lines[0]
}

// awaitLines waits until at least n lines of stderr hold all of parts.
func (p *process) awaitLines(n int, parts ...string) ([]string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), dnstest.Timeout)
	defer cancel()
	dnstest.Poll(ctx, func() bool { return p.hasExited() || len(p.stderr.lines(parts...)) >= n })
	switch lines := p.stderr.lines(parts...); {
	case len(lines) >= n:
		return lines, nil
	case p.hasExited():
		return nil, errors.New("the process exited")
	default:
		return nil, errors.New("timed out")
	}
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// An output gathers what a process writes, and can be read meanwhile.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// lines returns the finished lines that hold all of parts.
func (o *output) lines(parts ...string) []string {
	var found []string
	for line := range strings.Lines(o.String()) {
		lacks := func(part string) bool { return !strings.Contains(line, part) }
		if !lacks("\n") && !slices.ContainsFunc(parts, lacks) {
			found = append(found, strings.TrimSpace(line))
		}
	}
	return found
}

// tempFile returns the path of a new file that holds content.
func tempFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
