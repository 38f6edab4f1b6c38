package schedule

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func window(t *testing.T, from, to string, days ...string) (w Window) {
	t.Helper()
	var err error
	if w.From, err = ParseClock(from); err == nil {
		w.To, err = ParseClock(to)
	}
	for _, text := range days {
		var more Days
		if err == nil {
			more, err = ParseDays(text)
		}
		w.Days |= more
	}
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func TestWindowsOpenAndCloseByTheWallClock(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	// Summer time begins on Sunday 29 March 2026 at 02:00, and ends on Sunday 25 October at 03:00.
	spring, autumn := time.Date(2026, time.March, 28, 12, 0, 30, 0, berlin), time.Date(2026, time.October, 24, 12, 0, 0, 0, berlin)
	for _, c := range []struct {
		window Window
		start  time.Time
		want   string
	}{
		{window(t, "21:00", "7:00"), spring, "Sat 21:00 CET, Sun 07:00 CEST, Sun 21:00 CEST"},
		{window(t, "21:00", "07:00", "Saturday"), autumn, "Sat 21:00 CEST, Sun 07:00 CET, Sat 21:00 CET"},
		{window(t, "02:30", "04:00"), spring, "Sun 03:00 CEST, Sun 04:00 CEST, Mon 02:30 CEST"},
		{window(t, "18:00", "24:00", "weekdays"), spring, "Mon 18:00 CEST, Tue 00:00 CEST, Tue 18:00 CEST"},
		{window(t, "00:00", "24:00", "sun-mon"), spring, "Sun 00:00 CET, Tue 00:00 CEST, Sun 00:00 CEST"},
	} {
		var changes []string
		for now := c.start; len(changes) < 3; {
			next := NextChange([]Window{c.window}, now)
			if c.window.Contains(next) != c.window.Contains(now) {
				changes = append(changes, next.Format("Mon 15:04 MST"))
			}
			now = next
		}
		if got := strings.Join(changes, ", "); got != c.want || c.window.Contains(c.start) {
			t.Errorf("%v changes at %s, want %s", c.window, got, c.want)
		}
	}
}

func TestBadTimesAndDaysAreRefused(t *testing.T) {
	for _, text := range []string{"", "9", "9:5", "24:01", "12:60", "-1:00", "9pm"} {
		if c, err := ParseClock(text); err == nil {
			t.Errorf("%q is read as %v", text, c)
		}
	}
	for _, text := range []string{"", "s", "mon-", "funday", "mondays"} {
		if d, err := ParseDays(text); err == nil {
			t.Errorf("%q is read as %v", text, d.Names())
		}
	}
}
