// Command soak checks that the relay stays right and stays the same size under
// hours of mixed load and faults.
//
// It runs two copies of the real binary on Linux, against mock upstreams on
// loopback, and checks every reply. One copy lives through the run, and is
// watched for growth. The other is killed while it saves its state, again and
// again. They share a Redis if redis-server is on the path, and move between
// networks if the soak can make a network namespace for itself. The exit
// status is 1 after any violation.
//
//	go run ./bench/soak -for 30m
//	go run ./bench/soak -for 1m -seed 7 -binary ./dnsrelay -v
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"math/rand/v2"
	"os"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

type options struct {
	length  time.Duration
	rate    int
	seed    uint64
	verbose bool
}

func main() {
	var opts options
	flag.DurationVar(&opts.length, "for", time.Minute, "how long the load lasts; growth is judged from "+minTrendLength.String()+" on")
	flag.IntVar(&opts.rate, "rate", 600, "the `queries` a second, over both relays")
	flag.Uint64Var(&opts.seed, "seed", 0, "the `number` that picks the faults and the load (default: a random one)")
	flag.BoolVar(&opts.verbose, "v", false, "print each fault, change, move and restart, and at the end the steady relay's log")
	command.Command{
		Name: "soak", NeedsLinux: "it needs many loopback addresses and /proc",
		Validate: opts.validate, Run: opts.run,
	}.Main()
}

func (o *options) validate() error {
	switch {
	case o.length < time.Second || o.length > 24*time.Hour:
		return errors.New("-for must be from 1s to 24h")
	case o.rate < 100 || o.rate > 20_000:
		return errors.New("-rate must be from 100 to 20000")
	}
	return nil
}

func (o *options) run(ctx context.Context, dir, binary string) error {
	if inner := rerunIsolated(ctx, append([]string{"-binary", binary}, os.Args[1:]...)...); inner != nil {
		inner.Stdout, inner.Stderr = os.Stdout, os.Stderr
		return inner.Run()
	}
	if o.seed == 0 {
		o.seed = 1 + rand.Uint64N(1_000_000)
	}
	s := newSoak(*o, dir, binary, log.New(os.Stderr, "", log.Ltime|log.Lmicroseconds))
	s.log.Printf("soaking for %v with -seed %d", o.length, o.seed)
	return report.Print(ctx, "", report.Part{Name: "run", Measure: s.run})
}
