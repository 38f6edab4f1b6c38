package telemetry

import (
	"context"
	"errors"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
)

// Queries returns a page of past queries. It needs the monitor.
func (t Telemetry) Queries(_ context.Context, f search.Filter) (api.Queries, error) {
	return t.Monitor.Recent(f), nil
}

// Activity sums up the past. It needs the monitor.
func (t Telemetry) Activity(_ context.Context, span time.Duration, client search.Client) (api.Activity, error) {
	if span > 24*time.Hour {
		return api.Activity{}, errors.New("span: more than 24h needs --history")
	}
	return t.Monitor.Activity(span, client), nil
}

// Hits returns what each source of rules has blocked.
func (t Telemetry) Hits() monitor.HitsBySource {
	if t.Monitor == nil {
		return nil
	}
	return t.Monitor.Hits()
}
