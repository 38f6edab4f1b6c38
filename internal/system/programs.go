package system

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

// commandTimeout leaves a service manager the time to stop and start a service.
const commandTimeout = 2 * time.Minute

// Has reports whether a program is installed.
func (e Env) Has(program string) bool {
	_, err := e.LookPath(program)
	return err == nil
}

// WindowsProgram returns the full path of a program that comes with Windows.
// An administrator's PATH may hold folders that other users can write.
func (e Env) WindowsProgram(name string) string { return e.SystemDir + `\` + name }

// QuotePowerShell returns a string literal in which nothing is expanded. PowerShell treats
// typographic single quotes like the ASCII one, so those are doubled too.
func QuotePowerShell(text string) string {
	return "'" + strings.NewReplacer("'", "''", "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛").Replace(text) + "'"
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
