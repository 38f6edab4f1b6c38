// Package system is the machine as the commands that install and diagnose see
// it: files, programs and privilege, all of which a test can replace.
package system

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// commandTimeout leaves a service manager the time to stop and start a service.
const commandTimeout = 2 * time.Minute

// An Env is a machine. Its methods take paths as that machine spells them.
type Env struct {
	OS   string // as in runtime.GOOS
	Root string // prefix of every path; empty on the real machine

	// Run runs a program without a shell. It returns the output even with an
	// error, which is an [*ExitError] if the program ran and failed.
	Run      func(ctx context.Context, name string, args ...string) (stdout []byte, err error)
	LookPath func(name string) (string, error)
	Getenv   func(name string) string

	Privileged bool // root, or an elevated administrator
}

// Real returns the machine that the process runs on.
func Real() Env {
	return Env{OS: runtime.GOOS, Run: run, LookPath: exec.LookPath, Getenv: os.Getenv, Privileged: privileged()}
}

// Path returns the name under which package os finds path.
func (e Env) Path(path string) string {
	if e.Root == "" {
		return path
	}
	return filepath.Join(e.Root, strings.NewReplacer(`\`, "/", ":", "").Replace(path))
}

// Has reports whether a program is installed.
func (e Env) Has(program string) bool {
	_, err := e.LookPath(program)
	return err == nil
}

// NeedPrivilege returns an error that tells how to run command, unless the process is privileged.
func (e Env) NeedPrivilege(command string) error {
	switch {
	case e.Privileged:
		return nil
	case e.OS == "windows":
		return fmt.Errorf("%q needs an administrator: run it in a terminal opened with \"Run as administrator\"", command)
	default:
		return fmt.Errorf("%q needs root: run it with sudo", command)
	}
}

// An ExitError says that a program ran and failed.
type ExitError struct {
	Command string
	Code    int
	Stderr  string
}

func (e *ExitError) Error() string {
	if e.Stderr == "" {
		return fmt.Sprintf("%s: exit status %d", e.Command, e.Code)
	}
	return fmt.Sprintf("%s: %s (exit status %d)", e.Command, e.Stderr, e.Code)
}

func run(ctx context.Context, name string, args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = append(os.Environ(), "LC_ALL=C") // the output is parsed
	cmd.WaitDelay = time.Second
	stdout, err := cmd.Output()
	line := strings.Join(cmd.Args, " ")
	if err != nil && ctx.Err() != nil {
		return stdout, fmt.Errorf("%s: %w", line, ctx.Err())
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return stdout, &ExitError{Command: line, Code: exit.ExitCode(), Stderr: string(bytes.TrimSpace(exit.Stderr))}
	}
	if errors.Is(err, exec.ErrWaitDelay) { // it succeeded, and a daemon that it started holds the pipe
		err = nil
	}
	return stdout, err
}
