package transport

import "context"

// A Trace tells the caller of Exchange how its query was answered.
type Trace struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Upstream is the [Address.String] of the upstream whose reply was returned.
	Upstream string
	// Provisional is set by a Transport whose reply only bridges a bad moment, such
	// as an outage. The caller should keep it briefly, and never save or share it.
	Provisional bool
}

type traceKey struct{}

// WithTrace returns a context with which Exchange fills in trace before it
// returns a reply, and never after. It serves one exchange at a time.
func WithTrace(ctx context.Context, trace *Trace) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

// ContextTrace returns the trace of [WithTrace], or nil. A Transport around
// another uses it to add what it knows of the reply.
func ContextTrace(ctx context.Context) *Trace {
	trace, _ := ctx.Value(traceKey{}).(*Trace)
	return trace
}
