package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

var (
	errOtherQuestion = errors.New("it answers another question")
	errTruncated     = errors.New("it is truncated even over a stream")
	errReferral      = errors.New("it is a referral or empty, and the server does not offer recursion")
)

// A draft is an upstream's reply while it is being turned into the answer that
// is cached and sent. Drafts are pooled, so that their buffers are reused.
type draft struct {
	question wire.Question
	msg      []byte
	response wire.Response
	records  []record  // all of class IN outside the additional section
	names    wire.Name // the buffer behind the decompressed names
	builder  wire.Builder

	// The steps of rewrite work on these.
	kept      []record           // in the order in which they are sent
	answered  bool               // kept has a record of the type asked
	authentic bool               // the AD bit
	note      wire.ExtendedError // tells the client and the log what a step changed
	outcome   Outcome
}

var drafts = sync.Pool{New: func() any { return new(draft) }}

// processReply turns a reply from an upstream or the shared cache into a result,
// and says how long that may be cached. No reply is used any other way.
func processReply(f *flight, reply []byte, trace *transport.Trace) (res result, ttl time.Duration) {
	d := drafts.Get().(*draft)
	defer drafts.Put(d)
	d.question, d.msg = f.question, reply
	upstream := cmp.Or(trace.Upstream, "the upstream")

	err := d.response.Parse(reply)
	switch rcode := d.response.Rcode(); {
	case err != nil:
	case !rcode.IsAnswer():
		why := d.response.ExtendedErrors()
		if len(why) == 0 {
			why = append(why, wire.ExtendedError{Text: fmt.Sprintf("%s answered %s", upstream, rcode)})
		}
		res, ttl = failure(why...)
		// A provisional reply is not trusted to delete what the usual upstream said.
		res.rejected = !trace.Provisional && ede.IsRejection(why)
	case !d.response.Answers(f.query):
		err = errOtherQuestion
	case d.response.Truncated():
		err = errTruncated // a client that asked again over TCP would get no more
	case d.response.IsReferral():
		err = errReferral
	default:
		res, ttl, err = d.rewrite(f.route, trace)
	}
	if err != nil {
		return failure(wire.ExtendedError{Text: fmt.Sprintf("bad reply from %s: %v", upstream, err)})
	}
	return res, ttl
}

// rewrite runs the steps that make an answer of the reply, in order. A step
// that depends on a setting needs that setting in [route.configHash].
func (d *draft) rewrite(rt *route, trace *transport.Trace) (res result, ttl time.Duration, err error) {
	d.authentic, d.note, d.outcome = d.response.Authentic() && (trace.Validated || !rt.validating), wire.ExtendedError{}, Relayed
	if err := d.scrub(); err != nil {
		return result{}, 0, err
	}
	if rt.rebindProtection && !trace.AllowPrivate {
		d.preventRebinding()
	}
	ttl = d.boundTTLs(rt.ttls, trace)
	answer, err := d.pack()
	return result{answer: answer, outcome: d.outcome, reason: d.note.Text}, ttl, err
}

// failure returns a SERVFAIL that says why, and how long to cache it.
func failure(why ...wire.ExtendedError) (res result, ttl time.Duration) {
	var b wire.Builder
	b.Reset(wire.ServFail, false)
	for _, e := range why {
		b.AddError(e)
	}
	reason := cmp.Or(why[0].Text, fmt.Sprintf("Extended Error %d", why[0].Code))
	return result{answer: b.Answer(nil), outcome: Failed, reason: reason}, failureTTL
}
