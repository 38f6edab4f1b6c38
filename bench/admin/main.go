// Command admin measures what --admin costs the relay: on each cache hit, and
// in memory under a flood of distinct names. It also measures hits with a
// household's clients, schedules and history.
//
// It runs the real binary on Linux, against a mock upstream on loopback, and
// prints a table. The exit status is 1 if a target is missed.
//
//	go run ./bench/admin
//	go run ./bench/admin -run memory -names 1000000
package main

import (
	"context"
	"errors"
	"flag"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const startTimeout = 30 * time.Second

type bench struct {
	binary, only  string
	names, rounds int
	duration      time.Duration

	dir      string
	upstream *dnstest.Server
}

func main() {
	var b bench
	flag.StringVar(&b.only, "run", "", "measure only this `part`: hits, household or memory")
	flag.IntVar(&b.names, "names", 10_000_000, "the `number` of distinct names in the flood")
	flag.IntVar(&b.rounds, "rounds", 5, "the `number` of rounds of hits; the median is shown")
	flag.DurationVar(&b.duration, "duration", 2*time.Second, "how long a round of hits takes")
	command.Command{Name: "admin", NeedsLinux: "CPU time and memory are read from /proc", Validate: b.validate, Run: b.run}.Main()
}

func (b *bench) validate() error {
	if err := report.CheckOnly(b.only, "hits", "household", "memory"); err != nil {
		return err
	}
	switch {
	case b.names < 10:
		return errors.New("-names must be at least 10")
	case b.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case b.duration < 100*time.Millisecond:
		return errors.New("-duration must be at least 100ms")
	}
	return nil
}

func (b *bench) run(ctx context.Context, dir, binary string) (err error) {
	b.dir, b.binary = dir, binary
	b.upstream, err = dnstest.Listen(dnstest.Options{Protocol: dnstest.UDP, Handler: load.LongLived, NoHistory: true})
	if err != nil {
		return err
	}
	defer b.upstream.Stop()
	return report.Print(ctx, b.only, report.Part{Name: "hits", Measure: b.measureHits},
		report.Part{Name: "household", Measure: b.measureHousehold}, report.Part{Name: "memory", Measure: b.measureMemory})
}

func (b *bench) serve(ctx context.Context, args ...string) (*relayproc.Process, error) {
	return relayproc.Serve(ctx, b.binary, startTimeout, append(args, "--upstream", b.upstream.URL())...)
}
