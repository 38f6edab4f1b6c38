// Command faults measures what the relay's clients see when upstreams misbehave.
//
// It runs the real binary, with its default settings, against mock upstreams on
// loopback, checks every answer, and prints a table. The exit status is 1 if a
// target is missed.
//
//	go run ./bench/faults
//	go run ./bench/faults -run '^(dark|stalls)/' -binary ./dnsrelay -v
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// caseTimeout is twice what the longest case takes.
	caseTimeout = 80 * time.Second
	// stagger keeps the start of one relay out of the figures of the next.
	stagger = 200 * time.Millisecond
)

type options struct {
	binary          string
	serial, verbose bool
}

func main() {
	var opts options
	flag.StringVar(&opts.binary, "binary", "", "the `path` of the relay to measure, instead of building one")
	flag.BoolVar(&opts.serial, "serial", false, "run one case at a time, which takes minutes")
	flag.BoolVar(&opts.verbose, "v", false, "print the relay's log for each case that misses its target")
	pattern := flag.String("run", "", "run only the cases whose names match this `regexp`")
	flag.Parse()

	selected, err := selectCases(*pattern)
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q: select cases with -run", flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "faults:", err)
		os.Exit(2)
	}
	if err := run(selected, opts); err != nil {
		fmt.Fprintln(os.Stderr, "faults:", err)
		os.Exit(1)
	}
}

func selectCases(pattern string) ([]faultCase, error) {
	re, err := regexp.Compile(pattern)
	if err != nil {
		return nil, fmt.Errorf("-run: %w", err)
	}
	var selected []faultCase
	var names []string
	for _, c := range allCases() {
		names = append(names, c.name)
		if re.MatchString(c.name) {
			selected = append(selected, c)
		}
	}
	if len(selected) == 0 {
		return nil, fmt.Errorf("-run %q matches none of %v", pattern, names)
	}
	return selected, nil
}

func run(cases []faultCase, opts options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "dnsrelay-faults-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	prog, err := prepare(ctx, dir, opts.binary)
	if err != nil {
		return err
	}

	// The cases mostly wait, and each has a relay of its own, so they overlap.
	results := make([]result, len(cases))
	var running sync.WaitGroup
	for i, c := range cases {
		running.Go(func() { results[i] = measure(ctx, prog, c) })
		if opts.serial {
			running.Wait()
		}
		sleep(ctx, stagger)
	}
	running.Wait()
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}

	printTable(os.Stdout, cases, results)
	for i, r := range results {
		if opts.verbose && !r.met {
			fmt.Fprintf(os.Stderr, "\nThe relay's log in %s:\n%s", cases[i].name, r.log)
		}
	}
	if slices.ContainsFunc(results, func(r result) bool { return !r.met }) {
		return errors.New("not every target was met")
	}
	return nil
}

// A result is one row of the table.
type result struct {
	measured string
	met      bool
	log      string
}

func measure(ctx context.Context, prog program, c faultCase) result {
	ctx, cancel := context.WithTimeout(ctx, caseTimeout)
	defer cancel()
	rig := &rig{program: prog, protocol: c.protocol}
	r, err := c.run(ctx, rig)
	if err := cmp.Or(err, ctx.Err(), rig.close()); err != nil {
		r = result{measured: fmt.Sprintf("not measured: %q", err)}
	}
	if rig.relay != nil {
		r.log = rig.relay.Log()
	}
	return r
}

// printTable writes Markdown.
func printTable(w io.Writer, cases []faultCase, results []result) {
	fmt.Fprintln(w, "| case | name | measured | target | met |\n|---|---|---|---|---|")
	for i, c := range cases {
		title, target := c.title, c.target
		if i > 0 && cases[i-1].title == title {
			title, target = "", ""
		}
		met := "NO"
		if results[i].met {
			met = "yes"
		}
		fmt.Fprintf(w, "| %s | %s | %s | %s | %s |\n", title, c.name, results[i].measured, target, met)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
