package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

const (
	mib = 1 << 20

	// minTrendLength leaves the first quarter of a run enough time for all that is bounded to fill.
	minTrendLength = 5 * time.Minute
	maxSamples     = 2000
	// restLimit outlasts the relay's longest wait for a QUIC peer that has gone.
	restLimit = 30*time.Second + waitTimeout
)

// A gauge is a measure of the relay's size.
type gauge struct {
	title, metric string
	unit          float64
	// drift is how far its floor may rise under load, in units.
	drift float64
	// residue is how far above a fresh relay's it may stay at rest. Memory has none, as the cache stays.
	residue float64
}

var gauges = []gauge{
	{title: "resident MiB", metric: "process_resident_memory_bytes", unit: mib, drift: 8},
	{title: "heap MiB", metric: "go_memstats_heap_alloc_bytes", unit: mib, drift: 3},
	{title: "goroutines", metric: "go_goroutines", unit: 1, drift: 100, residue: 4},
	{title: "descriptors", metric: "process_open_fds", unit: 1, drift: 40, residue: 2},
}

// A sample is the relay's metrics, by name and labels.
type sample map[string]float64

func (r *relay) scrape(ctx context.Context) (sample, error) {
	text, err := r.request(ctx, http.MethodGet, "/metrics")
	if err != nil {
		return nil, err
	}
	metrics := sample{}
	for line := range strings.Lines(string(text)) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if number, err := strconv.ParseFloat(value, 64); err == nil {
			metrics[series] = number
		}
	}
	for _, g := range gauges {
		if metrics[g.metric] == 0 {
			return nil, fmt.Errorf("the %s relay's metrics lack %s", r.name, g.metric)
		}
	}
	return metrics, nil
}

// outcomes sums up what the relay says that it did.
func (m sample) outcomes() string {
	var parts []string
	for _, outcome := range []string{"cached", "relayed", "stale", "local", "blocked", "failed"} {
		var sum float64
		for series, n := range m {
			if strings.HasPrefix(series, `dnsrelay_queries_total{outcome="`+outcome+`"`) {
				sum += n
			}
		}
		parts = append(parts, fmt.Sprintf("%.0f %s", sum, outcome))
	}
	return fmt.Sprintf("%s; cache %.0f%% full", strings.Join(parts, ", "), 100*m["dnsrelay_cache_bytes"]/m["dnsrelay_cache_max_bytes"])
}

// watch samples the steady relay until ctx ends, and has the ledger judge as it goes.
func (s *soak) watch(ctx context.Context) ([]sample, error) {
	var samples []sample
	for told := time.Now(); load.Sleep(ctx, max(s.beat/4, s.length/maxSamples)); {
		m, err := s.steady.scrape(ctx)
		if err != nil {
			return samples, err
		}
		samples = append(samples, m)
		s.ledger.settle(time.Now().Add(-waitTimeout))
		if time.Since(told) >= time.Minute {
			told = time.Now()
			progress := []string{fmt.Sprint(s.ledger.count(rightAnswer), " right replies")}
			for _, g := range gauges {
				progress = append(progress, fmt.Sprintf("%.0f %s", m[g.metric]/g.unit, g.title))
			}
			s.log.Print(strings.Join(progress, ", "))
		}
	}
	return samples, nil
}

// rest waits for the steady relay, with no client and no upstream left, to be as it was when fresh.
func (s *soak) rest(ctx context.Context, fresh sample) (rested sample, err error) {
	eventually(ctx, restLimit, func() bool {
		if rested, err = s.steady.scrape(ctx); err != nil {
			return true
		}
		for _, g := range gauges {
			if !g.hasRested(fresh, rested) {
				return false
			}
		}
		return true
	})
	return rested, cmp.Or(ctx.Err(), err)
}

func (g gauge) hasRested(fresh, rested sample) bool {
	return g.residue == 0 || rested[g.metric] <= fresh[g.metric]+g.residue
}

// floors returns the least value in each quarter of the run. A leak lifts the
// floor, and bursts, garbage and a busy machine do not.
func (g gauge) floors(samples []sample) (floors [4]float64) {
	for i, m := range samples {
		floor, value := &floors[i*len(floors)/len(samples)], m[g.metric]/g.unit
		if *floor == 0 || value < *floor {
			*floor = value
		}
	}
	return floors
}

func growthRows(samples []sample, length time.Duration, fresh, rested sample) []report.Row {
	var rows []report.Row
	for _, g := range gauges {
		floors := g.floors(samples)
		var texts []string
		for _, floor := range floors {
			texts = append(texts, fmt.Sprint(math.Round(floor*10)/10))
		}
		row := report.Row{Title: g.title + ", least in each quarter", Measured: strings.Join(texts, ", ")}
		if length >= minTrendLength {
			row.Target, row.Met = fmt.Sprintf("the last within %v of the second", g.drift), floors[3] <= floors[1]+g.drift
		}
		rows = append(rows, row)
		if g.residue > 0 {
			rows = append(rows, report.Row{
				Title: g.title + " at rest", Measured: fmt.Sprintf("%v before, %v after", fresh[g.metric], rested[g.metric]),
				Target: fmt.Sprintf("at most %v more", g.residue), Met: g.hasRested(fresh, rested),
			})
		}
	}
	return rows
}
