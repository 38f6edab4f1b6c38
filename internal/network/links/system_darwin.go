package links

import (
	"context"
	"os/exec"
	"strings"
)

func systemSource(_ context.Context, f filter, _ func()) source {
	return &macSystem{scutil: scutil, files: unixFiles{goos: "darwin", filter: f}}
}

func scutil(ctx context.Context, commands string) (string, error) {
	cmd := exec.CommandContext(ctx, "/usr/sbin/scutil")
	cmd.Stdin = strings.NewReader(commands)
	out, err := cmd.Output()
	return string(out), err
}
