package duration

import (
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0d": 0, "500ms": 500 * time.Millisecond, "7d": 7 * Day, "7 D": 7 * Day, "1.5d": 36 * time.Hour,
		"1d12h": 36 * time.Hour, "30m1d": Day + 30*time.Minute, "-1d1h": -25 * time.Hour, "106751d": 106751 * Day,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "d", "7", ".d", "7dd", "7days", "1d-1h", "1d5", "1md", "106752d", "-106752d", "106751d24h", "99999999999d"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %v, want an error", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1h2m3.5s")
	f.Add("1d")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Parse(text)
		if want, stdErr := time.ParseDuration(text); stdErr == nil && (got != want || err != nil) {
			t.Errorf("Parse(%q) = %v, %v, but time.ParseDuration gives %v", text, got, err, want)
		}
	})
}
