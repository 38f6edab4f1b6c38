// Command flood measures whether a client that floods the relay at 100 times
// its --rate-limit harms another.
//
// It runs the real binary on Linux, against a mock upstream on loopback, and
// prints a table. The exit status is 1 if a target is missed.
//
//	go run ./bench/flood
//	go run ./bench/flood -limit 500 -duration 30s
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	startTimeout = 30 * time.Second
	floodFactor  = 100
	// slack is the share by which a measured rate may miss the intended one.
	slack = 0.05
)

type bench struct {
	binary   string
	limit    int
	duration time.Duration
}

func main() {
	var b bench
	flag.IntVar(&b.limit, "limit", 200, "the relay's --rate-limit, in `queries` a second")
	flag.DurationVar(&b.duration, "duration", 5*time.Second, "how long the flood lasts")
	command.Command{Name: "flood", NeedsLinux: "the clients need several loopback addresses", Validate: b.validate, Run: b.run}.Main()
}

func (b *bench) validate() error {
	switch {
	case b.limit < 2 || b.limit > 10_000:
		return errors.New("-limit must be from 2 to 10000")
	case b.duration < time.Second || b.duration > 10*time.Minute:
		return errors.New("-duration must be from 1s to 10m")
	}
	return nil
}

func (b *bench) run(ctx context.Context, _, binary string) error {
	b.binary = binary
	return report.Print(ctx, "", report.Part{Name: "flood", Measure: b.measure})
}

func (b *bench) measure(ctx context.Context) ([]report.Row, error) {
	upstream, err := dnstest.Listen(dnstest.Options{Protocol: dnstest.UDP, Handler: load.LongLived, NoHistory: true})
	if err != nil {
		return nil, err
	}
	defer upstream.Stop()
	relay, err := relayproc.Serve(ctx, b.binary, startTimeout, "--upstream", upstream.URL(), "--rate-limit", strconv.Itoa(b.limit))
	if err != nil {
		return nil, err
	}
	noisy := client{name: "noisy", source: "127.0.0.2", rate: b.limit * floodFactor}
	quiet := client{name: "quiet", source: "127.0.0.3", rate: b.limit / 2}
	var noisyErr, quietErr error
	var clients sync.WaitGroup
	clients.Go(func() { noisyErr = noisy.run(ctx, relay.Addr, b.duration) })
	clients.Go(func() { quietErr = quiet.run(ctx, relay.Addr, b.duration) })
	clients.Wait()
	if err := errors.Join(noisyErr, quietErr, relay.Stop()); err != nil {
		return nil, err
	}
	return b.rows(&noisy, &quiet), nil
}

func (b *bench) rows(noisy, quiet *client) []report.Row {
	floodRate := float64(noisy.sent) / noisy.took.Seconds()
	due := float64(b.limit) * (1 + noisy.took.Seconds()) // a burst, then the rate
	return []report.Row{
		{
			Title: "the noisy client sends", Measured: fmt.Sprintf("%d queries, %.0f a second", noisy.sent, floodRate),
			Target: fmt.Sprintf("%d times the limit of %d", floodFactor, b.limit), Met: floodRate >= float64(noisy.rate)*(1-slack),
		},
		{
			Title: "it is answered", Measured: fmt.Sprintf("%d times", noisy.answered),
			Target: fmt.Sprintf("about %.0f at most", due), Met: float64(noisy.answered) <= due*(1+slack),
		},
		{
			Title: "the quiet client loses", Measured: fmt.Sprintf("%d of %d", quiet.sent-quiet.answered, quiet.sent),
			Target: "none", Met: quiet.answered == quiet.sent,
		},
	}
}
