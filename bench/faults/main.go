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
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/command"
	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
)

const (
	// caseTimeout is twice what the longest case takes.
	caseTimeout = 80 * time.Second
	// stagger keeps the start of one relay out of the figures of the next.
	stagger = 200 * time.Millisecond
)

type bench struct {
	pattern         string
	serial, verbose bool
	cases           []faultCase
}

func main() {
	var b bench
	flag.BoolVar(&b.serial, "serial", false, "run one case at a time, which takes minutes")
	flag.BoolVar(&b.verbose, "v", false, "print the relay's log for each case that misses its target")
	flag.StringVar(&b.pattern, "run", "", "run only the cases whose names match this `regexp`")
	command.Command{Name: "faults", Validate: b.validate, Run: b.run}.Main()
}

func (b *bench) validate() (err error) {
	b.cases, err = selectCases(b.pattern)
	return err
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

func (b *bench) run(ctx context.Context, dir, binary string) error {
	caFile, err := relayproc.WriteCA(dir)
	if err != nil {
		return err
	}
	cases, prog := b.cases, program{binary: binary, caFile: caFile}

	// The cases mostly wait, and each has a relay of its own, so they overlap.
	results := make([]result, len(cases))
	var running sync.WaitGroup
	for i, c := range cases {
		running.Go(func() { results[i] = measure(ctx, prog, c) })
		if b.serial {
			running.Wait()
		}
		load.Sleep(ctx, stagger)
	}
	running.Wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}

	printTable(os.Stdout, cases, results)
	for i, r := range results {
		if b.verbose && !r.met {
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
