package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

const (
	million = 1_000_000
	mib     = 1 << 20

	maxLoadCPU    = time.Second
	maxLoadMemory = 50 * mib
	largeFiles    = 10 // each of the size of the smaller load
	maxGrowth     = 12

	// settle lets the relay give back what it needed only to load.
	settle = 500 * time.Millisecond
)

// measureLoads counts the whole process against the targets, not just what the lists add to it.
func (b *bench) measureLoads(ctx context.Context) ([]report.Row, error) {
	files := make([]string, largeFiles)
	for n := range files {
		var err error
		if files[n], err = writeNames(b.dir, n, b.names); err != nil {
			return nil, err
		}
	}
	var rows []report.Row
	for _, count := range []int{0, 1, largeFiles} {
		var cpu []time.Duration
		var resident, peak []int64
		for range b.rounds {
			usage, err := b.load(ctx, files[:count])
			if err != nil {
				return nil, err
			}
			cpu, resident, peak = append(cpu, usage.CPU), append(resident, usage.Resident), append(peak, usage.Peak)
		}
		r := report.Row{
			Title:    fmt.Sprintf("start with %s names", humanize.Comma(int64(count*b.names))),
			Measured: fmt.Sprintf("%.2f s of CPU, %d MiB resident, %d MiB at the peak", report.Median(cpu).Seconds(), report.Median(resident)/mib, report.Median(peak)/mib),
		}
		if count > 0 && b.names == million {
			maxCPU, maxMemory := maxLoadCPU, int64(maxLoadMemory)
			if count == largeFiles {
				maxCPU, maxMemory = maxGrowth*maxCPU, maxGrowth*maxMemory
			}
			r.Target = fmt.Sprintf("under %v and %d MiB resident", maxCPU, maxMemory/mib)
			r.Met = report.Median(cpu) < maxCPU && report.Median(resident) < maxMemory
		}
		rows = append(rows, r)
	}
	return rows, nil
}

// load starts a relay, and checks that the last name of each file is blocked.
func (b *bench) load(ctx context.Context, files []string) (_ relayproc.Usage, err error) {
	relay, err := b.serve(ctx, files)
	if err != nil {
		return relayproc.Usage{}, err
	}
	defer func() { err = cmp.Or(err, relay.Stop()) }()
	for n := range files {
		name := listedName((n+1)*b.names - 1)
		if forwarded, err := load.IsForwarded(ctx, relay.Addr, name); err != nil {
			return relayproc.Usage{}, err
		} else if forwarded {
			return relayproc.Usage{}, fmt.Errorf("%s is listed, but not blocked", name)
		}
	}
	time.Sleep(settle)
	return relay.Usage()
}
