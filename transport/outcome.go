package transport

import (
	"errors"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// An outcome is the result of asking one upstream.
type outcome struct {
	reply    []byte
	err      error
	upstream string
	code     wire.Rcode
	worth    worth
}

// A worth is what an outcome is worth to the caller, from least to most.
type worth uint8

const (
	worthNothing  worth = iota // the server was not heard from
	worthUnusable              // a referral, or an error code without a question
	worthRefusal
	worthServFail
	worthExplained // an error code with an Extended Error
	worthAnswer
)

// judge returns the outcome of an exchange.
func judge(reply []byte, err error) outcome {
	o := outcome{reply: reply, err: err}
	if err != nil {
		if code, ok := errors.AsType[bareError](err); ok {
			o.code, o.worth = wire.Rcode(code), worthUnusable
		}
		return o
	}
	r := responses.Get().(*wire.Response)
	defer responses.Put(r)
	if r.Parse(reply) != nil {
		o.worth = worthUnusable
		return o
	}
	o.code, o.worth = r.Rcode(), worthOf(r)
	return o
}

func worthOf(r *wire.Response) worth {
	code := r.Rcode()
	switch {
	case r.IsReferral():
		return worthUnusable
	case code.IsAnswer():
		return worthAnswer
	}
	reasons := r.ExtendedErrors()
	isDNSSEC := func(e wire.ExtendedError) bool { return e.Code.IsDNSSEC() }
	switch {
	case code == wire.ServFail && slices.ContainsFunc(reasons, isDNSSEC):
		return worthAnswer
	case len(reasons) > 0:
		return worthExplained
	case code == wire.ServFail:
		return worthServFail
	}
	return worthRefusal
}

// isReply reports whether the server was heard from.
func (o outcome) isReply() bool { return o.worth > worthNothing }

// describeRejection names a reply that is no answer.
func (o outcome) describeRejection() string {
	if o.code.IsAnswer() {
		return "a referral"
	}
	return o.code.String()
}
