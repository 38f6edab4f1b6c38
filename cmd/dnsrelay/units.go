package main

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
)

func grouped[N int | uint64](n N) string { return humanize.Comma(int64(n)) }

// millis shows no more digits than mean something.
func millis(ms float64) string {
	switch {
	case ms < 0.01:
		return "<0.01 ms"
	case ms < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case ms < 10:
		return fmt.Sprintf("%.1f ms", ms)
	}
	return fmt.Sprintf("%.0f ms", ms)
}

// roughly gives the two largest units of d, as in "3d 4h" or "5m".
func roughly(d time.Duration) string {
	s := int64(max(d, 0).Round(time.Second) / time.Second)
	parts := []int64{s / 86400, s / 3600 % 24, s / 60 % 60, s % 60}
	const units = "dhms"
	for i, n := range parts[:3] {
		switch {
		case n > 0 && parts[i+1] > 0:
			return fmt.Sprintf("%d%c %d%c", n, units[i], parts[i+1], units[i+1])
		case n > 0:
			return fmt.Sprintf("%d%c", n, units[i])
		}
	}
	return fmt.Sprintf("%ds", s)
}
