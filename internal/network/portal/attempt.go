package portal

import (
	"context"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A result is what came of one exchange.
type result struct {
	reply []byte
	err   error
	trace transport.Trace
}

// traced gives an exchange a trace of its own, since only the winner's may reach the caller.
func traced(ctx context.Context, exchange func(context.Context, []byte) ([]byte, error), query []byte) result {
	var res result
	res.reply, res.err = exchange(transport.WithTrace(ctx, &res.trace), query)
	return res
}

// isFinal reports whether a default upstream has replied.
func (res result) isFinal() bool { return res.err == nil && !res.trace.Provisional }

func (res result) isAnswer() bool {
	var r wire.Response
	return res.err == nil && r.Parse(res.reply) == nil && r.Rcode().IsAnswer()
}

// deliver returns the reply or the error, and fills in the caller's trace.
func (res result) deliver(ctx context.Context) ([]byte, error) {
	if trace := transport.ContextTrace(ctx); trace != nil && res.err == nil {
		*trace = res.trace
	}
	return res.reply, res.err
}

// An attempt is an exchange on a goroutine of its own.
type attempt struct {
	ask     func() result
	started bool
	done    chan result // nil, which a select skips, unless it is pending
	result  result
}

// start does nothing the second time.
func (a *attempt) start() {
	if !a.started {
		done := make(chan result, 1)
		a.started, a.done = true, done
		go func() { done <- a.ask() }()
	}
}

func (a *attempt) pending() bool { return a.done != nil }

// finish keeps the result that was received from done.
func (a *attempt) finish(res result) { a.result, a.done = res, nil }

func (a *attempt) wait() result {
	if a.pending() {
		a.finish(<-a.done)
	}
	return a.result
}
