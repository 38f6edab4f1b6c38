package transport

import (
	"context"
	"errors"

	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A result is what came of asking one upstream.
type result struct {
	reply   []byte
	err     error
	trace   Trace
	code    wire.Rcode
	quality quality
}

// A quality ranks results from worst to best. A group stops at an answer, and
// otherwise returns the best result that it got.
type quality uint8

const (
	noReply       quality = iota // a time-out, or a failure of the connection
	unusableReply                // a referral, or an error code without a question
	refusalReply
	servFailReply
	extendedErrorReply // an error code with an Extended Error
	answerReply
)

// classify ranks what an exchange returned.
func classify(reply []byte, err error) result {
	res := result{reply: reply, err: err}
	if err != nil {
		if code, ok := errors.AsType[exchange.RcodeError](err); ok {
			res.code, res.quality = wire.Rcode(code), unusableReply
		}
		return res
	}
	r := exchange.Responses.Get().(*wire.Response)
	defer exchange.Responses.Put(r)
	if r.Parse(reply) != nil {
		res.quality = unusableReply
		return res
	}
	res.code, res.quality = r.Rcode(), qualityOf(r)
	return res
}

func qualityOf(r *wire.Response) quality {
	code := r.Rcode()
	switch {
	case r.IsReferral(), r.Truncated():
		return unusableReply
	case code.IsAnswer():
		return answerReply
	}
	reasons := r.ExtendedErrors()
	switch {
	case code == wire.ServFail && ede.IsBogus(reasons):
		return answerReply
	case len(reasons) > 0:
		return extendedErrorReply
	case code == wire.ServFail:
		return servFailReply
	}
	return refusalReply
}

// deliver returns the reply or the error, and fills in the caller's trace.
func (res result) deliver(ctx context.Context) ([]byte, error) {
	if trace := ContextTrace(ctx); trace != nil && res.err == nil {
		trace.Upstream = res.trace.Upstream
		trace.Provisional = trace.Provisional || res.trace.Provisional
		trace.AllowPrivate = trace.AllowPrivate || res.trace.AllowPrivate
	}
	return res.reply, res.err
}

// isReply reports whether the server replied at all.
func (res result) isReply() bool { return res.quality > noReply }

// wasHeldBack reports whether the query was not sent, because it came from that server.
func (res result) wasHeldBack() bool { return errors.Is(res.err, loop.ErrSentBack) }

// describeRejection names a reply that is no answer.
func (res result) describeRejection() string {
	if res.code.IsAnswer() {
		return "a referral, or an empty or truncated reply"
	}
	return res.code.String()
}
