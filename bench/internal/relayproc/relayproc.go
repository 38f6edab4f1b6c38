// Package relayproc builds the relay's binary and runs it for the benchmarks.
package relayproc

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const maxLogBytes = 1 << 20

// Build builds the relay into dir and returns its path, unless binary names one already.
func Build(ctx context.Context, dir, binary string) (string, error) {
	if binary != "" {
		if _, err := exec.LookPath(binary); err != nil {
			return "", fmt.Errorf("-binary: %w", err)
		}
		return binary, nil
	}
	binary = filepath.Join(dir, "dnsrelay")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", binary, "github.com/dnsrelay/dnsrelay/cmd/dnsrelay")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return binary, nil
}

// WriteCA puts into dir the file that makes a relay trust the mock upstreams, and returns its path.
func WriteCA(dir string) (string, error) {
	path := filepath.Join(dir, "ca.pem")
	return path, os.WriteFile(path, dnstest.DefaultCA().PEM(), 0o600)
}

// Command returns a run of binary that no variable of the caller's can divert.
func Command(ctx context.Context, binary string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DNSRELAY_") })
	return cmd
}

// A Process is a relay that listens on loopback.
type Process struct {
	Addr string // host:port of its first plain listener

	cmd    *exec.Cmd
	log    relayLog
	exited chan struct{}
}

// Serve is [Start] on a free port.
func Serve(ctx context.Context, binary string, timeout time.Duration, args ...string) (*Process, error) {
	return Start(ctx, binary, timeout, append([]string{"--listen", "127.0.0.1:0"}, args...)...)
}

// Start runs "binary serve" with args, and waits up to timeout for it to listen.
func Start(ctx context.Context, binary string, timeout time.Duration, args ...string) (*Process, error) {
	listening := make(chan string, 1)
	p := &Process{
		cmd:    Command(ctx, binary, append([]string{"serve"}, args...)...),
		log:    relayLog{listening: listening},
		exited: make(chan struct{}),
	}
	p.cmd.Stderr, p.cmd.WaitDelay = &p.log, time.Second
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // Stop reports an early exit
		close(p.exited)
	}()
	select {
	case p.Addr = <-listening:
		return p, nil
	case <-p.exited:
	case <-time.After(timeout):
		_ = p.Stop()
	}
	return nil, fmt.Errorf("the relay did not start to listen: %s", strings.TrimSpace(p.Log()))
}

// Pid returns the relay's process ID.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Terminate asks the relay to stop, unless it has ended.
func (p *Process) Terminate() { _ = p.cmd.Process.Signal(syscall.SIGTERM) }

// Exited is closed when the relay has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Wait returns how the relay ended, or nil if it still runs after timeout.
func (p *Process) Wait(timeout time.Duration) *os.ProcessState {
	select {
	case <-p.exited:
		return p.cmd.ProcessState
	case <-time.After(timeout):
		return nil
	}
}

// Stop kills the relay. It is an error if the relay has ended already.
func (p *Process) Stop() error {
	select {
	case <-p.exited:
		return fmt.Errorf("the relay ended early: %s", p.cmd.ProcessState)
	default:
		_ = p.cmd.Process.Kill()
		<-p.exited
		return nil
	}
}

// Log returns the start of what the relay has logged.
func (p *Process) Log() string {
	p.log.mu.Lock()
	defer p.log.mu.Unlock()
	return p.log.text.String()
}

var listeningLine = regexp.MustCompile(`listening.* address="?(127\.[\d.]+:\d+)\D`)

// A relayLog gathers the relay's log, and learns its address from it.
type relayLog struct {
	mu        sync.Mutex
	text      bytes.Buffer
	listening chan<- string // nil once the address is sent
}

func (l *relayLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.text.Len() < maxLogBytes {
		l.text.Write(p)
	}
	if l.listening != nil {
		if match := listeningLine.FindSubmatch(l.text.Bytes()); match != nil {
			l.listening <- string(match[1])
			l.listening = nil
		}
	}
	return len(p), nil
}
