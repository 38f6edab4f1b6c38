package resolver

import (
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A call is one client's query, from its arrival to its reply, with the
// scratch space that keeps it from allocating.
type call struct {
	opts      *snapshot
	client    netip.Addr
	own       bool
	admitted  bool // the client may ask
	encrypted bool
	filter    filter
	start     time.Time // only where it is observed
	size      int       // of the query
	limit     int       // of the reply
	query     wire.Query

	allowed bool // the name asked has an exception, which covers its aliases too

	builder wire.Builder
	scratch []byte

	flight *flight // of a miss
	leads  bool    // whether this call is the one to fly it

	standIn    wire.Answer // expired, for when the flight fails or is late
	hasStandIn bool
}

// A result is an answer, and where it came from.
type result struct {
	answer    wire.Answer
	age       uint32
	truncated bool
	final     bool // a failure that is a verdict, for which no expired answer may stand in

	outcome Outcome
	source  string
	reason  string
}

var calls = sync.Pool{New: func() any { return &call{scratch: make([]byte, 0, 320)} }}

// begin returns nil for a message that gets no reply.
func (r *Resolver) begin(req Request) *call {
	c := calls.Get().(*call)
	if !c.query.Parse(req.Message) {
		calls.Put(c)
		return nil
	}
	c.opts, c.own, c.allowed = r.current.Load(), req.Own, false
	c.client = req.Client.Unmap().WithZone("")
	c.admitted = req.Own || c.opts.Allow == nil || c.opts.Allow(c.client)
	c.encrypted = req.Encrypted
	c.filter = c.opts.filterFor(c.client, req.Own || r.Paused() > 0)
	c.size, c.limit = len(req.Message), c.query.UDPLimit()
	if req.Stream {
		c.limit = wire.MaxSize
	}
	if c.opts.Observe != nil {
		c.start = time.Now()
	}
	return c
}

// end appends the reply to buf. Neither c nor res is valid afterwards.
func (c *call) end(buf []byte, res result) []byte {
	if alias, rule := c.blockedAlias(res.answer); alias != nil {
		res = c.blocked(rule, reasonAlias)
	}
	reply := c.query.AppendReply(buf, wire.Reply{
		Answer: res.answer, Age: res.age, Stale: res.outcome == Stale,
		Limit: c.limit, Encrypted: c.encrypted, Truncated: res.truncated,
	})
	if c.opts.Observe != nil && !c.own {
		c.opts.Observe(Event{
			Time:     c.start,
			Client:   c.client,
			Question: c.query.Question(),
			Rcode:    res.answer.Rcode(),
			Outcome:  res.outcome,
			Source:   res.source,
			Reason:   res.reason,
			Duration: time.Since(c.start),
		})
	}
	c.release()
	return reply
}

// release lets go of all that an idle call should not keep alive.
func (c *call) release() {
	c.opts, c.filter, c.flight, c.standIn, c.hasStandIn = nil, filter{}, nil, wire.Answer{}, false
	calls.Put(c)
}

// built returns what c.builder holds. It lives in the call's scratch space.
func (c *call) built(outcome Outcome, source, reason string) result {
	answer := c.builder.Answer(c.scratch)
	if answer.Size() > cap(c.scratch) {
		c.scratch = make([]byte, 0, answer.Size()) // for the next one as large
	}
	return result{answer: answer, outcome: outcome, source: source, reason: reason}
}

// fail returns an error code, and why.
func (c *call) fail(rcode wire.Rcode, outcome Outcome, why wire.ExtendedError) result {
	c.builder.Reset(rcode, false)
	c.builder.AddError(why)
	return c.built(outcome, sourceBuiltIn, why.Text)
}

var errOverRate = wire.ExtendedError{Code: wire.ErrorProhibited, Text: "too many queries a second from this client"}

func (c *call) isOverRate() bool {
	return c.opts.WithinRate != nil && c.admitted && !c.own && !c.opts.WithinRate(c.client)
}

// refuseClient never sends more than it got, as the address may be a victim's.
func (c *call) refuseClient() result {
	c.limit = min(c.limit, c.size)
	return c.fail(wire.Refused, Refused, wire.ExtendedError{Code: wire.ErrorProhibited})
}

func (c *call) turnDown(flaw wire.Rcode) result {
	var why wire.ExtendedError
	if flaw == wire.NotImp || flaw == wire.Refused {
		why.Code = wire.ErrorNotSupported
	}
	return c.fail(flaw, Invalid, why)
}
