package telemetry

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
)

// The past comes from the history if there is one that works, and otherwise from the monitor.

// Queries returns a page of past queries. It needs the monitor.
func (t Telemetry) Queries(ctx context.Context, f search.Filter) api.Queries {
	if t.history != nil {
		if page, err := t.history.Search(ctx, f); err == nil {
			return page
		}
	}
	return t.Monitor.Recent(f)
}

// Activity sums up the past. It needs the monitor.
func (t Telemetry) Activity(ctx context.Context, span time.Duration, client search.Client) (api.Activity, error) {
	if t.history != nil {
		if activity, err := t.history.Activity(ctx, span, client); err == nil {
			return activity, nil
		}
	} else if span > 24*time.Hour {
		return api.Activity{}, errors.New("span: more than 24h needs --history")
	}
	return t.Monitor.Activity(span, client), nil
}

// Hits returns what each source of rules has blocked. With a history that does not work, it returns none.
func (t Telemetry) Hits() (hits monitor.HitsBySource) {
	if t.history != nil {
		hits, _ = t.history.Hits() // its status has the error
	} else if t.Monitor != nil {
		hits = t.Monitor.Hits()
	}
	return hits
}

// History returns nil if there is none.
func (t Telemetry) History() *api.History {
	if t.history == nil {
		return nil
	}
	return new(t.history.Status())
}

// ClearHistory forgets the past queries, on disk and in memory. It needs the monitor.
func (t Telemetry) ClearHistory() error {
	if t.history == nil {
		return errors.New("there is no history to clear: --history is off")
	}
	if err := t.history.Clear(); err != nil {
		return fmt.Errorf("cannot clear the history: %w", err)
	}
	t.Monitor.Forget()
	return nil
}
