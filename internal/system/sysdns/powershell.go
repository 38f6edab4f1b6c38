package sysdns

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// runPowerShell runs a script that stops at its first error. purpose completes "cannot ...".
func runPowerShell(ctx context.Context, env system.Env, purpose, script string) ([]byte, error) {
	program := env.WindowsProgram(`WindowsPowerShell\v1.0\powershell.exe`)
	stdout, err := env.Run(ctx, program, "-NoProfile", "-NonInteractive", "-Command", "$ErrorActionPreference = 'Stop'; "+script)
	if exit, ok := errors.AsType[*system.ExitError](err); ok { // leaves out the script
		err = &system.ExitError{Command: "PowerShell", Code: exit.Code, Stderr: strings.ToValidUTF8(exit.Stderr, "?")}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot %s: %w", purpose, err)
	}
	return stdout, nil
}

// queryPowerShell returns the value of a script's last expression. JSON is the same in
// every display language, but the console's code page is not, and in some a
// character can end in a backslash's byte. So all but ASCII becomes "?".
func queryPowerShell[T any](ctx context.Context, env system.Env, purpose, script string) (value T, err error) {
	stdout, err := runPowerShell(ctx, env, purpose, script+` | ConvertTo-Json -Depth 4 -Compress | ForEach-Object { $_ -creplace '[^ -~]', '?' }`)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(bytes.TrimPrefix(stdout, []byte("\uFEFF")), &value); err != nil {
		return value, fmt.Errorf("cannot %s: PowerShell printed %.200q: %w", purpose, stdout, err)
	}
	return value, nil
}
