package admin

import (
	"strings"
	"testing"
	"time"
)

func TestParsePeriod(t *testing.T) {
	now := time.Date(2026, 3, 3, 12, 0, 0, 0, time.FixedZone("", 3600))
	for since, want := range map[string]string{
		"2d":                     "2026-03-01T11:00:00Z",
		"2026-03-01":             "2026-02-28T23:00:00Z",
		"2026-03-01 21:30":       "2026-03-01T20:30:00Z",
		"2026-03-01T21:30:00.5Z": "2026-03-01T21:30:00.5Z",
		"1m":                     "until: it is earlier",
		"-1h":                    "since: ",
		"soon":                   "since: ",
	} {
		from, _, err := ParsePeriod(since, "1h", now)
		got := from.UTC().Format(time.RFC3339Nano)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", since, got, want)
		}
	}
}
