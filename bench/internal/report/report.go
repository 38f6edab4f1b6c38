// Package report prints a benchmark's figures beside their targets.
package report

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// A Row is a line of the table. Its target may be empty.
type Row struct {
	Title, Measured, Target string
	Met                     bool
}

// A Part is a measurement that can be run alone.
type Part struct {
	Name    string
	Measure func(context.Context) ([]Row, error)
}

// CheckOnly checks the value of -run, which is empty or names one of the parts.
func CheckOnly(only string, parts ...string) error {
	if only != "" && !slices.Contains(parts, only) {
		return fmt.Errorf("-run %q is neither %s", only, strings.Join(parts, " nor "))
	}
	return nil
}

// Print runs the part named only, or all if that is empty, and prints a table.
// A missed target is an error.
func Print(ctx context.Context, only string, parts ...Part) error {
	fmt.Println("| case | measured | target | met |\n|---|---|---|---|")
	var missed error
	for _, part := range parts {
		if only != "" && only != part.Name {
			continue
		}
		rows, err := part.Measure(ctx)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return fmt.Errorf("%s: %w", part.Name, err)
		}
		for _, r := range rows {
			met := ""
			if r.Met {
				met = "yes"
			} else if r.Target != "" {
				met, missed = "NO", errors.New("not every target was met")
			}
			fmt.Printf("| %s | %s | %s | %s |\n", r.Title, r.Measured, r.Target, met)
		}
	}
	return missed
}

// Speeds returns the rows of two rates, of which the second must keep a share of the first.
func Speeds(baseTitle string, base float64, title string, rate, minKept float64) []Row {
	describe := func(rate float64) string { return humanize.Comma(int64(rate)) + " a CPU-second" }
	return []Row{
		{Title: baseTitle, Measured: describe(base)},
		{
			Title:    title,
			Measured: fmt.Sprintf("%s, or %.0f%%", describe(rate), 100*rate/base),
			Target:   fmt.Sprintf("at least %.0f%%", 100*minKept),
			Met:      rate/base >= minKept,
		},
	}
}

// Median returns the middle one of values.
func Median[T cmp.Ordered](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}
