// Package duration reads lengths of time as people write them.
package duration

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

// Day is what the unit d stands for, also when the clocks change.
const Day = 24 * time.Hour

// term is a number and its unit.
var term = regexp.MustCompile(`[\d.]+[^\d.]*`)

// Parse is [time.ParseDuration] with the unit d too, as in 7d or 1d12h. It ignores
// letter case and spaces.
func Parse(text string) (time.Duration, error) {
	compact := strings.ToLower(strings.Join(strings.Fields(text), ""))
	// Days are read as hours, and the other 23 hours of each are added afterwards.
	var days time.Duration
	total, err := time.ParseDuration(term.ReplaceAllStringFunc(compact, func(t string) string {
		number, isDays := strings.CutSuffix(t, "d")
		if !isDays {
			return t
		}
		d, _ := time.ParseDuration(number + "h") // a bad number fails the whole too
		days += d
		return number + "h"
	}))
	if err != nil || days > (math.MaxInt64-total.Abs())/23 {
		return 0, fmt.Errorf("%.40q is not a duration such as 30s, 5m, 12h or 7d", text)
	}
	if total < 0 {
		days = -days
	}
	return total + 23*days, nil
}
