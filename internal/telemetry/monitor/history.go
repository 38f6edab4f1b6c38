package monitor

import (
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Times in the history are Unix seconds.
const (
	minute = 60
	hour   = 60 * minute
	day    = 24 * hour
)

// spans are the stretches of the past that can be shown, the shortest first.
var spans = [...]struct{ length, step int64 }{{5 * minute, 5}, {hour, minute}, {day, 15 * minute}}

const longestSpan = len(spans) - 1

func spanFor(d time.Duration) int {
	for i, span := range spans {
		if d <= time.Duration(span.length)*time.Second {
			return i
		}
	}
	return longestSpan
}

// A history sums up the queries of the last day. It is not safe for concurrent use.
type history struct {
	timelines               [len(spans)]timeline
	names, blocked, clients *ranking
}

func newHistory() *history {
	h := &history{names: newRanking(2048), blocked: newRanking(1024), clients: newRanking(1024)}
	for i, span := range spans {
		h.timelines[i] = newTimeline(span.length, span.step)
	}
	return h
}

func (h *history) add(r *journal.Record) {
	now, bucket := max(r.Time.Unix(), 0), bucketOf(r.Duration)
	for i := range h.timelines {
		t := h.timelines[i].at(now)
		t.outcomes[min(r.Outcome, OtherOutcome)]++
		t.latency[bucket]++
	}
	if r.Client.IsValid() {
		client := r.Client.As16()
		h.clients.add(client[:], now)
	}
	if r.Outcome == resolver.Blocked {
		h.blocked.add(r.Question.Name, now)
	} else if len(r.Question.Name) > 0 {
		h.names.add(r.Question.Name, now)
	}
}

func (h *history) activity(span int, now int64) api.Activity {
	return api.Activity{
		Step:       int(spans[span].step),
		Intervals:  h.timelines[span].upTo(now),
		TopNames:   h.names.top(span, now, nameText),
		TopBlocked: h.blocked.top(span, now, nameText),
		TopClients: h.clients.top(span, now, clientText),
	}
}

func nameText(key []byte) string   { return wire.Name(key).String() }
func clientText(key []byte) string { return netip.AddrFrom16([16]byte(key)).Unmap().String() }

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
