package inspect_test

import (
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/relay"
)

func TestProveRelayTellsAnotherServerApart(t *testing.T) {
	other := dnstest.Start(t, dnstest.UDP, nil)
	listeningAt := func(addr string) *config.Config {
		cmd := new(cobra.Command)
		settings := config.Bind(cmd)
		if err := cmd.ParseFlags([]string{"--listen", addr, "--upstream", other.URL()}); err != nil {
			t.Fatal(err)
		}
		cfg, err := settings.Load()
		if err != nil {
			t.Fatal(err)
		}
		return cfg
	}
	log, err := logging.New(io.Discard, logging.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	cfg := listeningAt("127.0.0.1:0")
	running, err := relay.Start(cfg, log, relay.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = running.Stop() })

	if err := inspect.ProveRelay(t.Context(), listeningAt(running.Addrs()[0].String()), log); err != nil {
		t.Errorf("the relay: %v", err)
	}
	impostor := dnstest.Start(t, dnstest.UDP, nil).Addr().String()
	if err := inspect.ProveRelay(t.Context(), listeningAt(impostor), log); err == nil || !strings.Contains(err.Error(), "is not dnsrelay") {
		t.Errorf("another server: %v", err)
	}
}
