package history

import (
	"context"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// Search returns a page of the queries that f finds.
func (h *History) Search(ctx context.Context, f search.Filter) (api.Queries, error) {
	var found []search.Found
	f.Since = h.withinAge(f.Since)
	err := h.eachChunk(ctx, f, newestFirst, func(c chunk) (more bool, err error) {
		err = h.db.scan(c, f, 0, newestFirst, func(id int64, e *resolver.Event) bool {
			found = append(found, search.Found{Number: id, Query: (&journal.Record{Event: *e}).Query()})
			return len(found) <= f.Limit // one more shows that there is another page
		})
		return len(found) <= f.Limit, err
	})
	slices.Reverse(found)
	return f.Page(found), err
}

// Activity is [monitor.Summary.Activity] for the stored queries of a client.
func (h *History) Activity(ctx context.Context, span time.Duration, client search.Client) (activity api.Activity, err error) {
	if !client.IsEveryone() {
		own, f := monitor.NewSummary(), search.Filter{Client: client, Since: h.withinAge(time.Now().Add(-span))}
		err = h.eachChunk(ctx, f, oldestFirst, func(c chunk) (bool, error) {
			return true, h.db.scan(c, f, 0, oldestFirst, func(_ int64, e *resolver.Event) bool { own.Add(e); return true })
		})
		return own.Activity(span), err
	}
	if err := h.sumUp(ctx); err != nil {
		return activity, err
	}
	err = h.use(func() error {
		activity = h.sums().Activity(span)
		return nil
	})
	return activity, err
}

// sumUp adds the queries that the summary lacks: after a start, all of the last week.
func (h *History) sumUp(ctx context.Context) error {
	f := search.Filter{Since: h.withinAge(time.Now().Add(-monitor.LongestSpan))}
	return h.eachChunk(ctx, f, oldestFirst, func(c chunk) (bool, error) {
		if c.last <= h.summed {
			return true, nil
		}
		after := h.summed
		h.summed = c.last
		return true, h.db.scan(c, f, after, oldestFirst, func(_ int64, e *resolver.Event) bool { h.sums().Add(e); return true })
	})
}

func (h *History) sums() *monitor.Summary {
	if h.summary == nil {
		h.summary = monitor.NewSummary()
	}
	return h.summary
}

// withinAge hides the expired queries of a chunk that is still kept for its others.
func (h *History) withinAge(since time.Time) time.Time {
	if cutoff := h.cutoff(); since.Before(cutoff) {
		return cutoff
	}
	return since
}

// eachChunk calls visit, under the lock, with the chunks that may have queries for f.
func (h *History) eachChunk(ctx context.Context, f search.Filter, in order, visit func(chunk) (more bool, err error)) error {
	var listed *database
	var chunks []chunk
	err := h.use(func() (err error) {
		listed = h.db
		chunks, err = h.db.chunks("ORDER BY id " + string(in))
		return err
	})
	more := true
	for _, c := range chunks {
		if err != nil || !more {
			break
		}
		if c.latest.Before(f.Since) || !f.Until.IsZero() && !c.earliest.Before(f.Until) || f.Before != 0 && c.first >= f.Before {
			continue
		}
		if err = ctx.Err(); err == nil {
			err = h.use(func() (err error) {
				if more = h.db == listed; more { // unless it has been cleared meanwhile
					more, err = visit(c)
				}
				return err
			})
		}
	}
	return err
}
