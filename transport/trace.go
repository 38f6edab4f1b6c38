package transport

import "context"

// A Trace tells the caller of Exchange how its query was answered.
type Trace struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Upstream is the [Address.String] of the upstream whose reply was returned.
	Upstream string
}

type traceKey struct{}

// WithTrace returns a context with which Exchange fills in trace before it
// returns a reply, and never after. It serves one exchange at a time.
func WithTrace(ctx context.Context, trace *Trace) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

func traceUpstream(ctx context.Context, upstream string) {
	if trace, _ := ctx.Value(traceKey{}).(*Trace); trace != nil {
		trace.Upstream = upstream
	}
}
