package monitor

import (
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Times in a summary are Unix seconds.
const (
	minute = 60
	hour   = 60 * minute
	day    = 24 * hour
	week   = 7 * day
)

// spans are the stretches of the past that can be shown, the shortest first.
var spans = [...]struct{ length, step int64 }{{5 * minute, 5}, {hour, minute}, {day, 15 * minute}, {week, hour}}

// LongestSpan is how far back a [Summary] goes.
const LongestSpan = week * time.Second

const longestSpan = len(spans) - 1

func spanFor(d time.Duration) int {
	for i, span := range spans {
		if d <= time.Duration(span.length)*time.Second {
			return i
		}
	}
	return longestSpan
}

// A Summary sums up the queries of the last week in fixed memory. It is not safe for concurrent use.
type Summary struct {
	timelines               [len(spans)]timeline
	names, blocked, clients *ranking
	key                     []byte // saves an allocation for each query
}

// NewSummary returns an empty one.
func NewSummary() *Summary {
	s := &Summary{names: newRanking(2048), blocked: newRanking(1024), clients: newRanking(1024), key: make([]byte, 0, 64)}
	for i, span := range spans {
		s.timelines[i] = newTimeline(span.length, span.step)
	}
	return s
}

// Add counts a query. Queries must come roughly in the order of their times.
func (s *Summary) Add(e *resolver.Event) {
	now, bucket := max(e.Time.Unix(), 0), bucketOf(e.Duration)
	for i := range s.timelines {
		t := s.timelines[i].at(now)
		t.outcomes[min(e.Outcome, OtherOutcome)]++
		t.latency[bucket]++
	}
	who := asker{e.Client, e.DeviceID, e.Device}
	if e.DeviceID != "" {
		s.clients.add(append(s.key, e.DeviceID...), now).asker = who
	} else if e.Client.IsValid() {
		s.clients.add(e.Client.AppendTo(s.key), now).asker = who
	}
	if e.Outcome == resolver.Blocked {
		s.blocked.add(e.Question.Name, now).asker = who
	} else if len(e.Question.Name) > 0 {
		s.names.add(e.Question.Name, now)
	}
}

// Activity describes the shortest of the spans 5m, 1h, 24h and 7d that covers length, or else the longest.
func (s *Summary) Activity(length time.Duration) api.Activity {
	span, now := spanFor(length), time.Now().Unix()
	return api.Activity{
		Step:       int(spans[span].step),
		Intervals:  s.timelines[span].upTo(now),
		TopNames:   s.names.top(span, now, describeName),
		TopBlocked: s.blocked.top(span, now, describeBlocked),
		TopClients: s.clients.top(span, now, describeClient),
	}
}

func describeName(e *entry) api.Count { return api.Count{Name: wire.Name(e.key[:e.size]).String()} }

func describeBlocked(e *entry) api.Count {
	c := describeName(e)
	if strings.HasPrefix(e.deviceKey, "id:") { // its address would not pick its rules
		c.Client = e.deviceKey
	} else if e.addr.IsValid() {
		c.Client = e.addr.String()
	}
	return c
}

func describeClient(e *entry) api.Count {
	return api.Count{Name: e.addr.String(), Device: e.device, DeviceKey: e.deviceKey}
}

// A timeline is a ring of intervals. Each records its start, so an outdated one is
// recognized when it is used, and no timer has to clear it.
type timeline struct {
	step      int64
	intervals []interval
	current   *interval // saves the divisions of finding it
}

type interval struct {
	start int64
	tally
}

func newTimeline(length, step int64) timeline {
	intervals := make([]interval, length/step)
	return timeline{step: step, intervals: intervals, current: &intervals[0]}
}

func (t *timeline) slot(when int64) *interval {
	return &t.intervals[uint64(when/t.step)%uint64(len(t.intervals))]
}

func (t *timeline) at(when int64) *interval {
	if when < t.current.start || when >= t.current.start+t.step {
		t.current = t.slot(when)
		if start := when - when%t.step; t.current.start != start {
			*t.current = interval{start: start}
		}
	}
	return t.current
}

func (t *timeline) upTo(now int64) []api.Interval {
	list := make([]api.Interval, len(t.intervals))
	for i := range list {
		start := now - now%t.step - int64(len(list)-1-i)*t.step
		in := t.slot(start)
		if in.start != start {
			in = &interval{}
		}
		list[i] = api.Interval{Start: time.Unix(start, 0), Totals: in.totals()}
	}
	return list
}
