package querylog

import (
	"context"
	"log/slog"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// DebugHook returns the function that writes a line per query to the relay's own
// log, at debug level. It is nil if that level is off, so that a query pays nothing.
func DebugHook(log *logging.Logger) func(resolver.Event) {
	if !log.Enabled(context.Background(), slog.LevelDebug) {
		return nil
	}
	return func(e resolver.Event) {
		if log.Covers(e.Question.Name) {
			debugLine(log, e)
		}
	}
}

func debugLine(log *logging.Logger, e resolver.Event) {
	attrs := append(make([]slog.Attr, 0, 9), slog.String("client", e.Client.String()))
	if e.Device != "" {
		attrs = append(attrs, slog.String("device", e.Device))
	}
	if e.ClientName != "" {
		attrs = append(attrs, slog.String("client_name", e.ClientName))
	}
	if len(e.Question.Name) > 0 {
		attrs = append(attrs,
			slog.String("name", e.Question.Name.String()),
			slog.String("type", dns.Type(e.Question.Type).String()))
	}
	attrs = append(attrs, slog.String("outcome", e.Outcome.String()), slog.String("rcode", e.Rcode.String()))
	if e.Source != "" {
		attrs = append(attrs, slog.String("source", e.Source))
	}
	if e.Reason != "" {
		attrs = append(attrs, slog.String("reason", e.Reason))
	}
	if e.DNSSEC != resolver.Unvalidated {
		attrs = append(attrs, slog.String("dnssec", e.DNSSEC.String()))
	}
	if log.JSON() {
		attrs = append(attrs, slog.Float64("duration_ms", logging.Milliseconds(e.Duration)))
	} else {
		attrs = append(attrs, slog.Duration("duration", e.Duration.Round(time.Microsecond)))
	}
	log.LogAttrs(context.Background(), slog.LevelDebug, "query", attrs...)
}
