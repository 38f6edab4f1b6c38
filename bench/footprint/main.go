// Command footprint measures what the relay takes of a machine: CPU time while
// it is idle, and memory under a flood of distinct names.
//
// It runs the real binary on Linux, against mock upstreams on loopback, and
// prints a table. The exit status is 1 if a target is missed.
//
//	go run ./bench/footprint
//	go run ./bench/footprint -run memory -cache-size 256
package main

import (
	"context"
	"errors"
	"flag"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

type bench struct {
	binary, only    string
	cacheMiB, names int
	rest            time.Duration

	dir string
}

func main() {
	var b bench
	flag.StringVar(&b.only, "run", "", "measure only this `part`: idle or memory")
	flag.IntVar(&b.cacheMiB, "cache-size", 32, "the size of the relay's cache, in `MiB`")
	flag.IntVar(&b.names, "names", 1_000_000, "the `number` of distinct names in a flood")
	flag.DurationVar(&b.rest, "rest", time.Minute, "how long the relay is left idle")
	command.Command{Name: "footprint", NeedsLinux: "CPU time and memory are read from /proc", Validate: b.validate, Run: b.run}.Main()
}

func (b *bench) validate() error {
	if err := report.CheckOnly(b.only, "idle", "memory"); err != nil {
		return err
	}
	switch {
	case b.cacheMiB < 0:
		return errors.New("-cache-size must not be negative")
	case b.names < 1:
		return errors.New("-names must be at least 1")
	case b.rest < 10*time.Second:
		return errors.New("-rest must be at least 10s, as CPU time is counted in steps of 10 ms")
	}
	return nil
}

func (b *bench) run(ctx context.Context, dir, binary string) error {
	b.dir, b.binary = dir, binary
	return report.Print(ctx, b.only, report.Part{Name: "idle", Measure: b.measureIdle}, report.Part{Name: "memory", Measure: b.measureMemory})
}
