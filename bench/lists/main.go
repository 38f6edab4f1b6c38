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
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const startTimeout = 2 * time.Minute

type options struct {
	binary, run string
	names       int
	rounds      int
	duration    time.Duration
	files       []string
}

func main() {
	var opts options
	flag.StringVar(&opts.binary, "binary", "", "the `path` of the relay to measure, instead of building one")
	flag.StringVar(&opts.run, "run", "", "measure only this `part`: load or hits")
	flag.IntVar(&opts.names, "names", million, "the `number` of names in the smaller load; the targets are for a million")
	flag.IntVar(&opts.rounds, "rounds", 5, "the `number` of times to measure each figure; the median is shown")
	flag.DurationVar(&opts.duration, "duration", 2*time.Second, "how long a round of hits takes")
	flag.Parse()
	opts.files = flag.Args()

	if err := opts.validate(); err != nil {
		fmt.Fprintln(os.Stderr, "lists:", err)
		os.Exit(2)
	}
	if err := run(opts); err != nil {
		fmt.Fprintln(os.Stderr, "lists:", err)
		os.Exit(1)
	}
}

func (o options) validate() error {
	switch {
	case runtime.GOOS != "linux":
		return errors.New("CPU time and memory are read from /proc, so this runs only on Linux")
	case o.run != "" && o.run != "load" && o.run != "hits":
		return fmt.Errorf("-run %q is neither load nor hits", o.run)
	case o.names < 1 || o.names > 2*million:
		return errors.New("-names must be from 1 to 2000000")
	case o.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case o.duration < 100*time.Millisecond:
		return errors.New("-duration must be at least 100ms")
	}
	for _, file := range o.files {
		if _, err := os.Stat(file); err != nil {
			return err
		}
	}
	return nil
}

// A bench is what all measurements share.
type bench struct {
	options
	dir      string
	upstream *dnstest.Server
}

func run(opts options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "dnsrelay-lists-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := bench{options: opts, dir: dir}
	if b.binary, err = relayproc.Build(ctx, dir, opts.binary); err != nil {
		return err
	}
	b.upstream, err = dnstest.Listen(dnstest.Options{Protocol: dnstest.UDP, Handler: load.LongLived, NoHistory: true})
	if err != nil {
		return err
	}
	defer b.upstream.Stop()

	return report.Print(ctx, opts.run, report.Part{Name: "load", Measure: b.measureLoads}, report.Part{Name: "hits", Measure: b.measureHits})
}

// serve starts a relay with the given blocklists.
func (b *bench) serve(ctx context.Context, files []string) (*relayproc.Process, error) {
	args := []string{"--upstream", b.upstream.URL()}
	for _, file := range files {
		args = append(args, "--blocklist", file)
	}
	return relayproc.Serve(ctx, b.binary, startTimeout, args...)
}
