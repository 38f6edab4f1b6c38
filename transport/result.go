package transport

import (
	"context"
	"errors"
	"slices"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// An result is the result of asking one upstream.
type result struct {
	reply   []byte
	err     error
	trace   Trace
	code    wire.Rcode
	quality quality
}

// A quality is what an outcome is worth to the caller, from least to most.
type quality uint8

const (
	noReply       quality = iota // the server was not heard from
	unusableReply                // a referral, or an error code without a question
	refusalReply
	servFailReply
	extendedErrorReply // an error code with an Extended Error
	answerReply
)

// classify returns the outcome of an exchange.
func classify(reply []byte, err error) result {
	o := result{reply: reply, err: err}
	if err != nil {
		if code, ok := errors.AsType[exchange.RcodeError](err); ok {
			o.code, o.quality = wire.Rcode(code), unusableReply
		}
		return o
	}
	r := exchange.Responses.Get().(*wire.Response)
	defer exchange.Responses.Put(r)
	if r.Parse(reply) != nil {
		o.quality = unusableReply
		return o
	}
	o.code, o.quality = r.Rcode(), qualityOf(r)
	return o
}

func qualityOf(r *wire.Response) quality {
	code := r.Rcode()
	switch {
	case r.IsReferral():
		return unusableReply
	case code.IsAnswer():
		return answerReply
	}
	reasons := r.ExtendedErrors()
	isDNSSEC := func(e wire.ExtendedError) bool { return e.Code.IsDNSSEC() }
	switch {
	case code == wire.ServFail && slices.ContainsFunc(reasons, isDNSSEC):
		return answerReply
	case len(reasons) > 0:
		return extendedErrorReply
	case code == wire.ServFail:
		return servFailReply
	}
	return refusalReply
}

// deliver returns o as Exchange does, and fills in the caller's trace.
func (o result) deliver(ctx context.Context) ([]byte, error) {
	if trace := ContextTrace(ctx); trace != nil && o.err == nil {
		trace.Upstream = o.trace.Upstream
		trace.Provisional = trace.Provisional || o.trace.Provisional
	}
	return o.reply, o.err
}

// isReply reports whether the server was heard from.
func (o result) isReply() bool { return o.quality > noReply }

// describeRejection names a reply that is no answer.
func (o result) describeRejection() string {
	if o.code.IsAnswer() {
		return "a referral"
	}
	return o.code.String()
}
