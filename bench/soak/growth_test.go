package main

import (
	"slices"
	"testing"

	"github.com/dnsrelay/dnsrelay/bench/internal/report"
)

func missesTarget(rows []report.Row) bool {
	return slices.ContainsFunc(rows, func(r report.Row) bool { return r.Target != "" && !r.Met })
}

func TestOnlyLastingGrowthIsALeak(t *testing.T) {
	const count = 400
	for name, tc := range map[string]struct {
		drifts func(i int) float64 // above the start
		leak   bool
	}{
		"flat":            {func(int) float64 { return 0 }, false},
		"warming up":      {func(i int) float64 { return float64(min(i, count/5)) }, false},
		"growing bursts":  {func(i int) float64 { return float64(i % 10 * i) }, false},
		"a slow leak":     {func(i int) float64 { return 3 * float64(i) / count }, true},
		"one under noise": {func(i int) float64 { return 3*float64(i)/count + float64(i%10) }, true},
	} {
		for _, g := range gauges {
			var samples []sample
			for i := range count {
				samples = append(samples, sample{g.metric: (20 + g.drift*tc.drifts(i)) * g.unit})
			}
			if got := missesTarget(growthRows(samples, minTrendLength, nil, nil)); got != tc.leak {
				t.Errorf("%s, %s: judged a leak: %t", g.title, name, got)
			}
		}
	}
}

func TestWhatIsLeftAtRestIsALeak(t *testing.T) {
	for _, metric := range []string{"go_goroutines", "process_open_fds"} {
		fresh := sample{metric: 20}
		if missesTarget(growthRows(nil, 0, fresh, fresh)) || !missesTarget(growthRows(nil, 0, fresh, sample{metric: 30})) {
			t.Errorf("%s: want 10 more to be a leak, and none more to be none", metric)
		}
	}
}
