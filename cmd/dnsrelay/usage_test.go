package main

import (
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestEveryHintNamesACommandThatExists(t *testing.T) {
	named := regexp.MustCompile(`"dnsrelay ([^"]*)"`).FindAllStringSubmatch(strings.Join(config.GuessAdvice(), "\n"), -1)
	if len(named) == 0 {
		t.Fatal("no hint names a command")
	}
	for _, match := range named {
		cmd, rest, err := newRootCommand().Find(strings.Fields(match[1]))
		if err == nil {
			err = cmd.ParseFlags(rest)
		}
		if err == nil {
			err = cmd.ValidateArgs(cmd.Flags().Args())
		}
		if err != nil {
			t.Errorf("%s: %v", match[0], err)
		}
	}
}

// complaint returns what main would say of a command line. It runs no command.
func complaint(line string) string {
	root, args := newRootCommand(), strings.Fields(line)
	var disarm func(*cobra.Command)
	disarm = func(cmd *cobra.Command) {
		cmd.RunE = func(*cobra.Command, []string) error { return nil }
		for _, sub := range cmd.Commands() {
			disarm(sub)
		}
	}
	disarm(root)
	root.SetArgs(args)
	root.SetOut(io.Discard)
	cmd, err := root.ExecuteC()
	if err == nil {
		return ""
	}
	return withFlagHint(cmd, args, err).Error()
}

func TestAFirstGuessGetsTheRightHint(t *testing.T) {
	hints := map[string]string{
		"start": `"dnsrelay service start"`, "stop": `"dnsrelay service stop"`, "install": `"dnsrelay service install"`,
		"update": `"dnsrelay reload"`, "unblock a.example": `"dnsrelay allow`, "start --port 53": `"dnsrelay serve"`,
		"service reinstall": `"dnsrelay service install"`, "system-dns disable": `"dnsrelay system-dns restore"`,
		"serve stop": `"dnsrelay service stop"`, "help run": `"dnsrelay serve"`, "a.example": `"dnsrelay query a.example"`,
		"-v": `"dnsrelay version"`, "--versiom": `"--version"`, "--status": `"dnsrelay status"`, "serve --daemon": `"dnsrelay service install"`,
		"-u 192.0.2.1": `"dnsrelay serve --upstream"`, "--fallback dhcp": `"dnsrelay serve --fallback network"`,
		"query --server 192.0.2.1": `"--upstream"`, "lists add --whitelist x": `"--allowlist"`,
		"-=": "unknown flag", "serve -=x": "unknown flag", "serve --log-domain x": `"--log-name"`, "portal status": `"dnsrelay portal"`,
	}
	for typed, want := range map[string]string{
		"--port 5353": "--listen 127.0.0.1:5353", "-p 53": "--listen 127.0.0.1:53", "-port=53": "--listen 127.0.0.1:53", "-p54": "--listen 127.0.0.1:54",
		"-d": "--log-level debug", "-dd 192.0.2.1 hosts.txt": "--log-level trace", "-v": "--log-level debug", "--debug": "--log-level debug",
		"--whitelist x": "--allowlist", "-blacklist x": "--blocklist", "--dashboard": "--admin", "--no-prefetch": "--prefetch=false",
		"--dns dhcp": "--upstream network", "192.0.2.1": "--upstream 192.0.2.1", ":5353": "--listen", "relay.yaml": "--config",
	} {
		for _, command := range []string{"serve", "check", "service install"} {
			hints[command+" "+typed] = `did you mean "` + want
		}
		if hints[typed] == "" {
			hints[typed] = `did you mean "dnsrelay serve ` + want
		}
	}
	for line, want := range hints {
		if got := complaint(line); !strings.Contains(got, want) {
			t.Errorf("dnsrelay %s: got %q, want %s", line, got, want)
		}
	}
	for _, line := range []string{"status --debug", "flush --port 53", "serve -x", "serve --source", "lists start"} {
		if got := complaint(line); got == "" || strings.Contains(got, "did you mean") {
			t.Errorf("dnsrelay %s: got %q, want an error without a hint", line, got)
		}
	}
}

func TestAMomentOnAnotherDayHasItsDate(t *testing.T) {
	later := time.Now().AddDate(0, 0, 2)
	if got := timeOfDay(later); !strings.Contains(got, later.Format(time.DateOnly)) {
		t.Errorf("got %q", got)
	}
}
