// Package configtest makes settings for tests.
package configtest

import (
	"io"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
)

// Load returns the settings that flags give, with a listener on a free port of loopback.
func Load(t testing.TB, flags ...string) *config.Config {
	t.Helper()
	cmd := new(cobra.Command)
	settings := config.Bind(cmd)
	if err := cmd.ParseFlags(append(flags, "--listen=127.0.0.1:0")); err != nil {
		t.Fatal(err)
	}
	cfg, err := settings.Load()
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// Logger returns a logger that writes to w until the test ends.
func Logger(t testing.TB, w io.Writer, cfg *config.Config) *logging.Logger {
	t.Helper()
	log, err := logging.New(w, cfg.Log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	return log
}
