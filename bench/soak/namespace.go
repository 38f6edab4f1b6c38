package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// outerVariable is set inside the soak's own network namespace, to the name of the one outside.
const outerVariable = "SOAK_OUTER_NAMESPACE"

const ownNamespace = "/proc/self/ns/net"

// rerunIsolated returns this program as a command in a new network namespace.
// It is nil if this is that run, or if no namespace can be had.
func rerunIsolated(ctx context.Context, args ...string) *exec.Cmd {
	flags := []string{"--net"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-root-user")
	}
	self, selfErr := os.Executable()
	outer, outerErr := os.Readlink(ownNamespace)
	if os.Getenv(outerVariable) != "" || selfErr != nil || outerErr != nil {
		return nil
	}
	// Some systems grant a namespace, but no links in it.
	if exec.CommandContext(ctx, "unshare", append(flags, "ip", "link", "add", "type", "veth")...).Run() != nil {
		return nil
	}
	cmd := exec.CommandContext(ctx, "unshare", append(append(flags, self), args...)...)
	cmd.Env = append(os.Environ(), outerVariable+"="+outer)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it ends its relays
	return cmd
}

// enterNamespace reports whether this is an isolated run, and if so brings up its loopback.
// It first makes sure that no link of the machine is within reach.
func enterNamespace(ctx context.Context) (isolated bool, err error) {
	outer := os.Getenv(outerVariable)
	if outer == "" {
		return false, nil
	}
	own, ownErr := os.Readlink(ownNamespace)
	links, err := net.Interfaces()
	if err := errors.Join(ownErr, err); err != nil {
		return false, err
	}
	for _, link := range links {
		if own == outer || link.Flags&net.FlagUp != 0 {
			return false, fmt.Errorf("%s is set, but this network namespace is not new", outerVariable)
		}
	}
	return true, ip(ctx, "link set lo up")
}

// ip runs commands of ip(8). It is only for an isolated run.
func ip(ctx context.Context, commands ...string) error {
	cmd := exec.CommandContext(ctx, "ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("ip %q: %w: %s", commands, err, out)
	}
	return nil
}
