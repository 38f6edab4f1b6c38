// Package schedule says when a weekly window of local time is open.
package schedule

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A Window opens at From on each of its Days, and closes at To. That is on the next day
// unless it is later than From. It goes by the clock on the wall, whatever summer time does.
type Window struct {
	From, To Clock
	Days     Days // none means all
}

// Contains reports whether w is open at t, in t's location.
func (w Window) Contains(t time.Time) bool {
	hour, minute, _ := t.Clock()
	now, today := Clock(hour*60+minute), t.Weekday()
	if w.From < w.To {
		return w.Days.has(today) && w.From <= now && now < w.To
	}
	return w.Days.has(today) && w.From <= now || w.Days.has((today+6)%7) && now < w.To
}

// String returns, for example, "21:00-07:00 on fri, sat".
func (w Window) String() string {
	text := w.From.String() + "-" + w.To.String()
	if w.Days != 0 {
		text += " on " + strings.Join(w.Days.Names(), ", ")
	}
	return text
}

// NextChange returns the first minute after t at which any of the windows opens or
// closes. If none does within a day, it returns the end of that day.
func NextChange(windows []Window, t time.Time) time.Time {
	next := t.Truncate(time.Minute)
	open := make([]bool, len(windows))
	for i, w := range windows {
		open[i] = w.Contains(t)
	}
	for range minutesPerDay { // stepping, as the wall clock may skip or repeat an hour
		next = next.Add(time.Minute)
		for i, w := range windows {
			if w.Contains(next) != open[i] {
				return next
			}
		}
	}
	return next
}

// A Clock is a time of day, in minutes since midnight.
type Clock int

const minutesPerDay = 24 * 60

// ParseClock reads 7:30, 21:00 or 24:00.
func ParseClock(text string) (Clock, error) {
	h, m, _ := strings.Cut(strings.TrimSpace(text), ":")
	hour, errHour := strconv.ParseUint(h, 10, 8)
	minute, errMinute := strconv.ParseUint(m, 10, 8)
	if errHour != nil || errMinute != nil || len(m) != 2 || minute > 59 || hour*60+minute > minutesPerDay {
		return 0, fmt.Errorf("%.40q is not a time of day such as 07:30 or 21:00", text)
	}
	return Clock(hour*60+minute) % minutesPerDay, nil
}

func (c Clock) String() string { return fmt.Sprintf("%02d:%02d", int(c)/60, int(c)%60) }

// Days is a set of weekdays, with a bit for each.
type Days uint8

func (d Days) has(day time.Weekday) bool { return d == 0 || d&(1<<day) != 0 }

// ParseDays reads a day such as mon or Monday, a range such as mon-fri, "weekdays" or "weekends".
func ParseDays(text string) (Days, error) {
	span := strings.ToLower(strings.TrimSpace(text))
	switch span {
	case "weekdays":
		span = "mon-fri"
	case "weekend", "weekends":
		span = "sat-sun"
	}
	from, to, isRange := strings.Cut(span, "-")
	if !isRange {
		to = from
	}
	first, okFirst := parseDay(from)
	last, okLast := parseDay(to)
	if !okFirst || !okLast {
		return 0, fmt.Errorf("%.40q is not a day such as mon, a range such as mon-fri, weekdays or weekends", text)
	}
	days := Days(1 << last)
	for ; first != last; first = (first + 1) % 7 {
		days |= 1 << first
	}
	return days, nil
}

func parseDay(text string) (time.Weekday, bool) {
	for day := range time.Weekday(7) {
		if len(text) >= len("mon") && strings.HasPrefix(strings.ToLower(day.String()), text) {
			return day, true
		}
	}
	return 0, false
}

// Names returns the days as ParseDays reads them, from Monday on.
func (d Days) Names() []string {
	names := []string{}
	for i := range time.Weekday(7) {
		if day := (i + 1) % 7; d&(1<<day) != 0 {
			names = append(names, strings.ToLower(day.String()[:len("mon")]))
		}
	}
	return names
}
