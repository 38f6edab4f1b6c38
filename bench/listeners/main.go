//go:build linux

// Listeners measures cache hits over UDP, TCP, DoT and DoH with dnsperf and h2load, beside
// the dnsdist and Unbound that are on PATH.
//
// As in the yardstick, the server gets CPU 0 and the load CPU 1, in a network namespace
// that has only loopback, so it needs root.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/bench/internal/testbed"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) == 4 && os.Args[1] == floorCommand {
		log.Fatal(serveFloor(os.Args[2], os.Args[3]))
	}
	testbed.IsolatePinned()

	var b bench
	flag.StringVar(&b.dnsrelay, "dnsrelay", "dnsrelay", "the dnsrelay binary to measure")
	flag.IntVar(&b.rounds, "rounds", 5, "rounds; servers take turns, and medians are reported")
	flag.DurationVar(&b.length, "for", 2*time.Second, "measured time per server and round")
	servers := flag.String("servers", "dnsrelay,dnsdist,unbound,net/http", "comma-separated servers")
	work := flag.String("scenarios", "udp,udp-paced,tcp,dot,doh,doh-get,doh-post,doh-lone", "comma-separated scenarios")
	flag.Parse()

	if err := b.run(strings.Split(*work, ","), strings.Split(*servers, ",")); err != nil {
		log.Fatal(err)
	}
}

type bench struct {
	*testbed.Lab
	dnsrelay string
	rounds   int
	length   time.Duration
	upstream upstream
}

func (b *bench) run(work, names []string) (err error) {
	if b.rounds < 1 || b.length < time.Millisecond {
		return fmt.Errorf("cannot measure %d rounds of %v", b.rounds, b.length)
	}
	for _, name := range work {
		if _, ok := scenarios[name]; !ok {
			return fmt.Errorf("no scenario %q", name)
		}
	}
	for _, name := range names {
		if _, ok := servers[name]; !ok {
			return fmt.Errorf("no server %q", name)
		}
	}
	if b.Lab, err = testbed.NewLab("listeners"); err != nil {
		return err
	}
	defer os.RemoveAll(b.Dir)
	b.upstream.start()

	fmt.Printf("%-9s %-9s %10s %14s %7s\n", "scenario", "server", "answers/s", "answers/cpu-s", "failed")
	for _, scenario := range work {
		if err := b.compare(scenario, names); err != nil {
			return fmt.Errorf("%s: %w", scenario, err)
		}
	}
	return nil
}

// compare prints a row for each server: medians, and the failures of all rounds.
func (b *bench) compare(scenario string, names []string) error {
	sc := scenarios[scenario]
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == floor && !sc.h2load })
	results := map[string][]result{}
	for range b.rounds {
		for _, name := range names {
			res, err := b.measure(name, sc)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			results[name] = append(results[name], res)
		}
	}
	for _, name := range names {
		var perSecond, perCPUSecond []float64
		var p50, p99, p999 []time.Duration
		failed := 0
		for _, r := range results[name] {
			perSecond, perCPUSecond = append(perSecond, r.perSecond), append(perCPUSecond, float64(r.answers)/r.cpu.Seconds())
			p50, p99, p999 = append(p50, r.percentile(0.5)), append(p99, r.percentile(0.99)), append(p999, r.percentile(0.999))
			failed += r.failed
		}
		fmt.Printf("%-9s %-9s %10.0f %14.0f %7d", scenario, name, report.Median(perSecond), report.Median(perCPUSecond), failed)
		if sc.rate > 0 {
			fmt.Printf("  p50 %v, p99 %v, p99.9 %v", report.Median(p50), report.Median(p99), report.Median(p999))
		}
		fmt.Println()
	}
	return nil
}
