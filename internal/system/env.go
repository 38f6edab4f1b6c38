// Package system gives the commands that install and diagnose the relay access to the
// machine's files, programs and privileges, in a form that a test can replace.
package system

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

// An Env is a machine, real or simulated. Its methods take paths in the syntax of that
// machine's operating system.
type Env struct {
	OS   string // as in runtime.GOOS
	Root string // prefix of every path; empty on the real machine

	// Run runs a program without a shell. It returns the output even with an
	// error, which is an [*ExitError] if the program ran and failed.
	Run      func(ctx context.Context, name string, args ...string) (stdout []byte, err error)
	LookPath func(name string) (string, error)
	Getenv   func(name string) string

	Privileged bool // root, or an elevated administrator

	// These two are set on Windows only.
	SystemDir string                            // as in C:\Windows\System32
	OwnerSID  func(path string) (string, error) // as in S-1-5-18
}

// Real returns the machine that the process runs on.
func Real() Env {
	e := platform()
	e.OS, e.Run, e.LookPath, e.Getenv = runtime.GOOS, run, exec.LookPath, os.Getenv
	return e
}

// Path returns the name under which package os finds path.
func (e Env) Path(path string) string {
	if e.Root == "" {
		return path
	}
	return filepath.Join(e.Root, strings.NewReplacer(`\`, "/", ":", "").Replace(path))
}

// ProgramFiles returns the folder of Windows that only administrators can write.
func (e Env) ProgramFiles() string { return cmp.Or(e.Getenv("ProgramFiles"), `C:\Program Files`) }

// NeedPrivilege returns nil if the process is privileged, or else an error that says how
// to run command with privileges.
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
