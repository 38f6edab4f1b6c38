// Package systemtest provides a machine for tests: a temporary root, and
// programs that are scripted and recorded instead of run.
package systemtest

import (
	"cmp"
	"context"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A Machine is a privileged [system.Env] with no files and no programs at first.
// A command that no script matches succeeds without output.
type Machine struct {
	system.Env
	Vars   map[string]string // the environment variables
	Owners map[string]string // SIDs by path; the Administrators own the rest

	t        testing.TB
	mu       sync.Mutex
	programs []string
	scripts  []script
	commands []string
}

type script struct {
	prefix string
	run    func(args []string) (string, error)
}

// New returns a machine that runs goos.
func New(t testing.TB, goos string) *Machine {
	m := &Machine{t: t, Vars: map[string]string{}, Owners: map[string]string{}}
	m.Env = system.Env{
		OS: goos, Root: t.TempDir(), Privileged: true, Run: m.run, LookPath: m.lookPath,
		Getenv:    func(name string) string { return m.Vars[name] },
		SystemDir: `C:\Windows\System32`,
		OwnerSID:  func(path string) (string, error) { return cmp.Or(m.Owners[path], "S-1-5-32-544"), nil },
	}
	return m
}

// Install makes LookPath find programs.
func (m *Machine) Install(programs ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.programs = append(m.programs, programs...)
}

// Handle gives run the arguments of each command whose words, joined by spaces,
// start with prefix. The latest match wins. The program counts as installed.
func (m *Machine) Handle(prefix string, run func(args []string) (stdout string, err error)) {
	program, _, _ := strings.Cut(prefix, " ")
	m.Install(program)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.scripts = append(m.scripts, script{prefix, run})
}

// Reply makes the commands that start with prefix print stdout.
func (m *Machine) Reply(prefix, stdout string) {
	m.Handle(prefix, func([]string) (string, error) { return stdout, nil })
}

// Fail makes the commands that start with prefix exit with code.
func (m *Machine) Fail(prefix string, code int, stderr string) {
	m.Handle(prefix, func([]string) (string, error) {
		return "", &system.ExitError{Command: prefix, Code: code, Stderr: stderr}
	})
}

// Commands returns the command lines run so far.
func (m *Machine) Commands() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.commands)
}

// Write creates a file and its directories.
func (m *Machine) Write(path, content string) {
	m.t.Helper()
	if err := m.WriteFile(path, []byte(content), 0o644); err != nil {
		m.t.Fatal(err)
	}
}

// Read returns the content of a file, which must exist.
func (m *Machine) Read(path string) string {
	m.t.Helper()
	content, err := m.ReadFile(path)
	if err != nil {
		m.t.Fatal(err)
	}
	return string(content)
}

func (m *Machine) run(_ context.Context, name string, args ...string) ([]byte, error) {
	line := strings.Join(append([]string{name}, args...), " ")
	m.mu.Lock()
	m.commands = append(m.commands, line)
	scripts := m.scripts
	m.mu.Unlock()
	for _, s := range slices.Backward(scripts) {
		if strings.HasPrefix(line, s.prefix) {
			stdout, err := s.run(args)
			return []byte(stdout), err
		}
	}
	return nil, nil
}

func (m *Machine) lookPath(name string) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !slices.Contains(m.programs, name) {
		return "", &exec.Error{Name: name, Err: exec.ErrNotFound}
	}
	return "/usr/bin/" + name, nil
}
