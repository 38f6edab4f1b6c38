package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	adminFlag = "--admin=127.0.0.1:0"

	minSpeedKept      = 0.85
	minHouseholdSpeed = 0.8
	hitNames          = 2000

	mib       = 1 << 20
	maxGrowth = 4 * mib // after the first tenth of the flood
)

func (b *bench) measureHits(ctx context.Context) ([]report.Row, error) {
	return b.compareHits(ctx, "cache hits with --admin", minSpeedKept, adminFlag)
}

// measureHousehold asks as the first of 100 clients, each with a schedule that is always in force.
func (b *bench) measureHousehold(ctx context.Context) (rows []report.Row, err error) {
	for i, c := range []struct{ title, keys string }{
		{"cache hits with 100 clients, schedules and history", ""},
		{"the same, and each with block, allow and safe-search", "block: a.example, allow: b.example, safe-search: true, "},
	} {
		text := fmt.Appendf(nil, "history: 7d\nstate-dir: state%d\nclients:\n", i)
		for n := range 100 {
			text = fmt.Appendf(text, `- {match: 127.0.%d.1, %sschedules: [{from: "00:00", to: "24:00", block: c.example}]}`+"\n", n, c.keys)
		}
		config := filepath.Join(b.dir, "household.yaml")
		if err := os.WriteFile(config, text, 0o600); err != nil {
			return nil, err
		}
		more, err := b.compareHits(ctx, c.title, minHouseholdSpeed, "--config", config)
		if err != nil {
			return nil, err
		}
		rows = append(rows, more...)
	}
	return rows, nil
}

// compareHits measures a relay with args beside one without.
func (b *bench) compareHits(ctx context.Context, title string, target float64, args ...string) (_ []report.Row, err error) {
	bare, err := b.serve(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, bare.Stop()) }()
	watched, err := b.serve(ctx, args...)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, watched.Stop()) }()

	hits := load.Hits{Upstream: b.upstream, Rounds: b.rounds, Duration: b.duration}
	for i := range hitNames {
		hits.Queries = append(hits.Queries, load.Numbered(i))
	}
	for _, relay := range []*relayproc.Process{bare, watched} {
		if err := load.AskNumbered(relay.Addr, 0, hitNames); err != nil {
			return nil, err
		}
	}
	base, rate, err := hits.Compare(bare, watched)
	if err != nil {
		return nil, err
	}
	return report.Speeds("cache hits", base, title, rate, target), nil
}

// measureMemory has a wildcard answer the flood, so that the cache takes no part.
func (b *bench) measureMemory(ctx context.Context) (_ []report.Row, err error) {
	table := filepath.Join(b.dir, "hosts")
	if err := os.WriteFile(table, []byte(dnstest.EchoIPv4+" *.bench.example\n"), 0o600); err != nil {
		return nil, err
	}
	relay, err := b.serve(ctx, adminFlag, "--hosts", table)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, relay.Stop()) }()

	var rows []report.Row
	var resident []int64
	asked := 0
	for _, names := range []int{0, b.names / 10, b.names / 2, b.names} {
		if err := load.AskNumbered(relay.Addr, asked, names); err != nil {
			return nil, err
		}
		usage, err := relay.Usage()
		if err != nil {
			return nil, err
		}
		asked, resident = names, append(resident, usage.Resident)
		rows = append(rows, report.Row{
			Title:    fmt.Sprintf("--admin after %s distinct names", humanize.Comma(int64(names))),
			Measured: fmt.Sprintf("%.1f MiB resident", float64(usage.Resident)/mib),
		})
	}
	last := len(rows) - 1
	rows[last].Target = fmt.Sprintf("within %d MiB of the first tenth", maxGrowth/mib)
	rows[last].Met = resident[last]-resident[1] <= maxGrowth
	return rows, nil
}
