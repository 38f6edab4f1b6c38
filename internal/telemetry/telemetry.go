// Package telemetry hands each answered query to the readers that the settings
// ask for: the debug log, the statistics, the history and the query log.
package telemetry

import (
	"fmt"
	"io"
	"net/http"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/history"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/metrics"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/querylog"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// Telemetry holds the readers of queries. Each is nil unless the settings ask for it.
type Telemetry struct {
	Monitor  *monitor.Monitor
	history  *history.History
	queryLog *querylog.Log
	hooks    []func(resolver.Event)
}

// Open starts the readers. stdout is for the query log "-".
func Open(cfg *config.Config, stdout io.Writer, log *logging.Logger, isUnique monitor.Judge) (t Telemetry, err error) {
	if hook := querylog.DebugHook(log); hook != nil {
		t.hooks = append(t.hooks, hook)
	}
	if cfg.QueryLog != "" {
		if t.queryLog, err = querylog.Open(cfg.QueryLog, stdout, log.Logger); err != nil {
			return Telemetry{}, fmt.Errorf("--query-log: %w", err)
		}
		t.hooks = append(t.hooks, t.queryLog.Observe)
	}
	t.openJournal(cfg, log, isUnique)
	return t, nil
}

// openJournal starts the monitor and the history. They share a journal, so that a query is copied once.
func (t *Telemetry) openJournal(cfg *config.Config, log *logging.Logger, isUnique monitor.Judge) {
	switch monitored := !cfg.Admin.IsZero(); {
	case cfg.History > 0:
		j := journal.New(history.JournalSize)
		t.history = history.Open(history.Options{
			Dir: cfg.StateDir, MaxAge: cfg.History, MaxBytes: cfg.HistorySize,
			Journal: j, IsUnique: isUnique, Charted: monitored, Log: log.Logger,
		})
		if !monitored {
			t.hooks = append(t.hooks, func(e resolver.Event) { j.Add(&e) })
			return
		}
		t.Monitor = monitor.New(j, isUnique)
	case monitored:
		t.Monitor = monitor.New(journal.New(monitor.MaxRecent), isUnique)
		go t.Monitor.CountHits()
	default:
		return
	}
	t.hooks = append(t.hooks, t.Monitor.Observe)
}

// Observer returns nil if there is no reader, so that a query pays nothing.
func (t Telemetry) Observer() func(resolver.Event) {
	switch len(t.hooks) {
	case 0:
		return nil
	case 1:
		return t.hooks[0]
	}
	return func(e resolver.Event) {
		for _, hook := range t.hooks {
			hook(e)
		}
	}
}

// Figures are the metrics that come from elsewhere than the readers.
type Figures = metrics.Sources

// Metrics serves the figures of the readers, and those that sources names.
func (t Telemetry) Metrics(sources Figures) http.Handler {
	if sources.Monitor = t.Monitor; t.queryLog != nil {
		sources.DroppedLogLines = t.queryLog.Dropped
	}
	return metrics.Handler(sources)
}

// Close ends the live logs, and writes the rest of the history and the query log.
func (t Telemetry) Close() {
	if t.Monitor != nil {
		t.Monitor.Close()
	}
	if t.history != nil {
		t.history.Close()
	}
	if t.queryLog != nil {
		t.queryLog.Close()
	}
}
