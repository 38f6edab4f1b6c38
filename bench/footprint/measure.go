package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	startTimeout = 30 * time.Second
	mib          = 1 << 20

	allowanceMiB = 30  // beyond twice the cache
	maxIdleShare = 0.2 // percent of a core
)

// flood starts a relay, asks it for so many distinct names, and then calls measure.
func (b *bench) flood(ctx context.Context, over dnstest.Protocol, names int, args []string, measure func(*relayproc.Process) error) (err error) {
	upstream, err := dnstest.Listen(dnstest.Options{Protocol: over, Handler: load.LongLived, NoHistory: true})
	if err != nil {
		return err
	}
	defer upstream.Stop()
	ca, err := relayproc.WriteCA(b.dir)
	if err != nil {
		return err
	}
	args = append(args, "--upstream", upstream.URL(), "--ca-file", ca, "--cache-size", fmt.Sprint(b.cacheMiB, "MiB"))
	relay, err := relayproc.Serve(ctx, b.binary, startTimeout, args...)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, relay.Stop()) }()
	if err := load.AskNumbered(relay.Addr, 0, names); err != nil {
		return err
	}
	return measure(relay)
}

// measureIdle turns on all that works in the background.
func (b *bench) measureIdle(ctx context.Context) (rows []report.Row, err error) {
	table := filepath.Join(b.dir, "hosts")
	if err := os.WriteFile(table, []byte("0.0.0.0 ads.example\n"), 0o600); err != nil {
		return nil, err
	}
	args := []string{"--hosts", table, "--admin", "127.0.0.1:0", "--state-dir", filepath.Join(b.dir, "state")}
	err = b.flood(ctx, dnstest.DoH, 1000, args, func(relay *relayproc.Process) error {
		before, err := relay.Usage()
		if err != nil {
			return err
		}
		load.Sleep(ctx, b.rest)
		after, err := relay.Usage()
		used := after.CPU - before.CPU
		share := 100 * used.Seconds() / b.rest.Seconds()
		rows = append(rows, report.Row{
			Title:    "idle, with a table, --admin and --state-dir",
			Measured: fmt.Sprintf("%v of CPU in %v, or %.2f%%", used, b.rest, share),
			Target:   fmt.Sprintf("at most %.1f%%", maxIdleShare),
			Met:      share <= maxIdleShare,
		})
		return err
	})
	return rows, err
}

func (b *bench) measureMemory(ctx context.Context) (rows []report.Row, err error) {
	limitMiB := 2*b.cacheMiB + allowanceMiB
	for _, over := range []dnstest.Protocol{dnstest.UDP, dnstest.DoH} {
		err := b.flood(ctx, over, b.names, nil, func(relay *relayproc.Process) error {
			usage, err := relay.Usage()
			rows = append(rows, report.Row{
				Title:    fmt.Sprintf("%s distinct names over %v, with a cache of %d MiB", humanize.Comma(int64(b.names)), over, b.cacheMiB),
				Measured: fmt.Sprintf("%.1f MiB resident at the peak", float64(usage.Peak)/mib),
				Target:   fmt.Sprintf("at most %d MiB", limitMiB),
				Met:      usage.Peak <= int64(limitMiB)*mib,
			})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}
