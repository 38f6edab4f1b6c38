package doctor

import (
	"context"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/relay"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
	"github.com/dnsrelay/dnsrelay/transport"
)

// options examine the settings in pairs of name and value, on a machine whose own look-ups work.
func options(t *testing.T, pairs ...string) Options {
	t.Helper()
	opts := Options{Env: systemtest.New(t, "linux").Env, ReadNetwork: offering(), Lookup: func(context.Context, string) ([]string, error) {
		return nil, &net.DNSError{IsNotFound: true}
	}}
	cmd := new(cobra.Command)
	settings := config.Bind(cmd)
	for pair := range slices.Chunk(pairs, 2) {
		if err := cmd.Flags().Set(pair[0], pair[1]); err != nil {
			t.Fatal(err)
		}
	}
	opts.Flags = settings.Flags()
	if opts.Config, opts.ConfigErr = settings.Load(); opts.ConfigErr != nil {
		opts.Config = settings.Salvage()
	}
	var err error
	if opts.Log, err = logging.New(io.Discard, logging.Options{}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(opts.Log.Close)
	return opts
}

// withRelay is like options, and runs a relay with the settings.
func withRelay(t *testing.T, pairs ...string) Options {
	t.Helper()
	opts := options(t, append(pairs, "listen", "127.0.0.1:0")...)
	running, err := relay.Start(opts.Config, opts.Log, relay.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = running.Stop() })
	return options(t, append(pairs, "listen", running.Addrs()[0].String())...)
}

func freeAddr(t *testing.T) string {
	t.Helper()
	s := dnstest.Start(t, dnstest.UDP, nil)
	s.Stop()
	return s.Addr().String()
}

// forwardTo makes a server a router that sends all to the relay of opts.
func forwardTo(t *testing.T, router *dnstest.Server, opts Options) {
	t.Helper()
	addr, err := transport.ParseAddress(opts.Config.Listen[0].String())
	if err != nil {
		t.Fatal(err)
	}
	to, err := transport.New(addr, transport.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { to.Close() })
	router.SetHandler(func(q *dnstest.Query) {
		if reply, err := to.Exchange(t.Context(), q.Raw); err == nil {
			q.ReplyRaw(reply)
		}
	})
}

// want checks for a finding that has all of parts in its message or fix.
func want(t *testing.T, findings []Finding, check string, level Level, parts ...string) {
	t.Helper()
	found := false
	for _, f := range findings {
		if (f.Level == OK) != (f.Fix == "") {
			t.Errorf("a fix belongs to each warning and failure, and to them alone: %+v", f)
		}
		lacks := func(part string) bool { return !strings.Contains(f.Message+"\n"+f.Fix, part) }
		found = found || f.Check == check && f.Level == level && !slices.ContainsFunc(parts, lacks)
	}
	if !found {
		t.Errorf("no %s of %s with %q among:", level, check, parts)
		for _, f := range findings {
			t.Logf("%+v", f)
		}
	}
}
