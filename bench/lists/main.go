// Command lists measures what blocklists cost the relay: to load, and on each cache hit.
//
// It runs the real binary on Linux, against a mock upstream on loopback, and
// prints a table. The exit status is 1 if a target is missed. Hits are measured
// with all the given files as blocklists, or else with a generated one.
//
//	go run ./bench/lists
//	go run ./bench/lists -run hits -binary ./dnsrelay lists/*.txt
package main

import (
	"context"
	"errors"
	"flag"
	"os"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const startTimeout = 2 * time.Minute

type bench struct {
	binary, only  string
	names, rounds int
	duration      time.Duration
	files         []string

	dir      string
	upstream *dnstest.Server
}

func main() {
	var b bench
	flag.StringVar(&b.only, "run", "", "measure only this `part`: load or hits")
	flag.IntVar(&b.names, "names", million, "the `number` of names in the smaller load; the targets are for a million")
	flag.IntVar(&b.rounds, "rounds", 5, "the `number` of times to measure each figure; the median is shown")
	flag.DurationVar(&b.duration, "duration", 2*time.Second, "how long a round of hits takes")
	command.Command{Name: "lists", NeedsLinux: "CPU time and memory are read from /proc", TakesArgs: true, Validate: b.validate, Run: b.run}.Main()
}

func (b *bench) validate() error {
	if err := report.CheckOnly(b.only, "load", "hits"); err != nil {
		return err
	}
	switch {
	case b.names < 1 || b.names > 2*million:
		return errors.New("-names must be from 1 to 2000000")
	case b.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case b.duration < 100*time.Millisecond:
		return errors.New("-duration must be at least 100ms")
	}
	for _, file := range flag.Args() {
		if _, err := os.Stat(file); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) run(ctx context.Context, dir, binary string) (err error) {
	b.dir, b.binary, b.files = dir, binary, flag.Args()
	b.upstream, err = dnstest.Listen(dnstest.Options{Protocol: dnstest.UDP, Handler: load.LongLived, NoHistory: true})
	if err != nil {
		return err
	}
	defer b.upstream.Stop()

	return report.Print(ctx, b.only, report.Part{Name: "load", Measure: b.measureLoads}, report.Part{Name: "hits", Measure: b.measureHits})
}

// serve starts a relay with the given blocklists.
func (b *bench) serve(ctx context.Context, files []string) (*relayproc.Process, error) {
	args := []string{"--upstream", b.upstream.URL()}
	for _, file := range files {
		args = append(args, "--blocklist", file)
	}
	return relayproc.Serve(ctx, b.binary, startTimeout, args...)
}
