package monitor

import (
	"context"
	"math"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
)

const (
	// followPause is the least time between batches, which bounds the CPU that Follow takes.
	followPause = 100 * time.Millisecond
	heartbeat   = 10 * time.Second
)

// Recent returns a page of the queries in the journal that f finds.
func (m *Monitor) Recent(f search.Filter) api.Queries { return m.read(m.start(), f) }

// Follow calls each at once with what Recent would return, then
// with batches of newer queries, and with an empty one after ten seconds of
// none. A caller that falls a whole journal behind skips some. Follow
// returns the error of each or of ctx, or nil after Close.
func (m *Monitor) Follow(ctx context.Context, f search.Filter, each func([]api.Query) error) error {
	cursor := m.start()
	var due time.Time
	for closed := false; ; f.Limit = math.MaxInt {
		added := m.journal.Added()
		if batch := m.read(cursor, f).Queries; len(batch) > 0 || !time.Now().Before(due) {
			if err := each(batch); err != nil {
				return err
			}
			due = time.Now().Add(heartbeat)
		}
		if closed {
			return nil
		}
		if closed = m.wait(ctx, nil, followPause) || m.wait(ctx, added, time.Until(due)); ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// wait returns after timeout at the latest, and reports whether to stop following.
func (m *Monitor) wait(ctx context.Context, added <-chan struct{}, timeout time.Duration) (stop bool) {
	select {
	case <-added:
		return false
	case <-time.After(timeout):
		return false
	case <-ctx.Done():
		return true
	case <-m.closed:
		return true
	}
}

func (m *Monitor) read(cursor *journal.Cursor, f search.Filter) api.Queries {
	var found []search.Found
	m.journal.Read(cursor, math.MaxInt, func(r *journal.Record) {
		if q, number := r.Query(), int64(cursor.Number()); (f.Before == 0 || number < f.Before) && f.Matches(&q) {
			found = append(found, search.Found{Number: number, Query: q})
		}
	})
	return f.Page(found)
}
