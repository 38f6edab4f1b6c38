package resolver

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A call is one client's query, from its arrival to its reply, with the
// scratch space that keeps it from allocating.
type call struct {
	resolver   *Resolver
	opts       *snapshot // the options in force when the query arrived
	client     netip.Addr
	clientID   string
	identified <-chan struct{} // set while it waits for Options.Identify
	own        bool            // see Request.Own
	mayAsk     bool            // the client passed the access check
	encrypted  bool
	filter     filter    // what is blocked for this client
	start      time.Time // set only if Options.Observe is
	querySize  int
	replyLimit int
	query      wire.Query

	// question is the query's, or else that for the target of the alias being followed.
	question wire.Question
	aliases  aliasChain

	builder wire.Builder
	scratch []byte

	route    *route  // of question, or nil if that is answered locally
	flight   *flight // of a miss
	isLeader bool    // this call runs the flight, rather than waits for it

	stale    wire.Answer // the expired answer, served if the flight fails or is slow
	hasStale bool
}

// A result is an answer, and where it came from.
type result struct {
	answer   wire.Answer
	age      uint32
	rejected bool // the upstream blocks the name or found it bogus, so no stale answer may be served

	outcome Outcome
	source  string
	reason  string
}

var calls = sync.Pool{New: func() any { return &call{scratch: make([]byte, 0, 320)} }}

// newCall parses req. It returns nil for a message that gets no reply.
func (r *Resolver) newCall(req Request) *call {
	c := calls.Get().(*call)
	if !c.query.Parse(req.Message) {
		calls.Put(c)
		return nil
	}
	c.resolver, c.own, c.clientID = r, req.Own, req.ClientID
	c.question, c.aliases.followed = c.query.Question(), 0
	c.client = req.Client.Unmap().WithZone("")
	c.useCurrentOptions()
	c.mayAsk = req.Own || c.opts.Allow == nil || c.opts.Allow(c.client)
	c.encrypted = req.Encrypted
	c.querySize, c.replyLimit = len(req.Message), c.query.UDPLimit()
	if req.Stream {
		c.replyLimit = wire.MaxSize
	}
	if c.opts.Observe != nil {
		c.start = time.Now()
	}
	return c
}

func (c *call) useCurrentOptions() {
	c.opts = c.resolver.current.Load()
	c.filter.use(c.opts, c, c.own || c.resolver.Paused() > 0)
}

// reply appends the reply to buf, reports the event and releases c. Every reply
// is written here. Neither c nor res is valid afterwards.
func (c *call) reply(buf []byte, res result) []byte {
	var rotate uint32
	if res.outcome == Cached || res.outcome == Stale {
		rotate = rand.Uint32() // or the cache would freeze round robin
	}
	reply := c.query.AppendReply(buf, wire.Reply{
		Answer: res.answer, Age: res.age, Stale: res.outcome == Stale, Rotate: rotate,
		Limit: c.replyLimit, Encrypted: c.encrypted,
	})
	if c.replyLimit == wire.MaxSize && isTruncated(reply[len(buf):]) {
		// A client on a stream has nowhere to ask for the rest.
		return c.reply(buf, c.fail(wire.ServFail, Failed, errTooLarge))
	}
	if c.opts.Observe != nil && !c.own {
		c.opts.Observe(Event{
			Time:       c.start,
			Client:     c.client,
			ClientName: c.filter.client.Name,
			Device:     cmp.Or(c.filter.client.Device.Name, c.clientID),
			DeviceID:   c.filter.client.Device.ID,
			Question:   c.query.Question(),
			Rcode:      res.answer.Rcode(),
			Outcome:    res.outcome,
			Source:     res.source,
			Reason:     res.reason,
			DNSSEC:     c.security(res),
			Duration:   time.Since(c.start),
		})
	}
	c.release()
	return reply
}

var errTooLarge = wire.ExtendedError{Text: "the answer does not fit in a DNS message"}

func isTruncated(reply []byte) bool {
	const flagsByte, tc = 2, 0x02
	return reply[flagsByte]&tc != 0
}

// release returns c to the pool, without the pointers that would keep an old
// snapshot or answer from being collected.
func (c *call) release() {
	c.opts, c.filter, c.route, c.flight, c.stale, c.hasStale = nil, filter{}, nil, nil, wire.Answer{}, false
	c.resolver = nil
	calls.Put(c)
}

// builtResult returns the answer in c.builder, which lives in the call's scratch space.
func (c *call) builtResult(outcome Outcome, source, reason string) result {
	answer := c.builder.Answer(c.scratch)
	c.makeRoomFor(answer)
	return result{answer: answer, outcome: outcome, source: source, reason: reason}
}

// makeRoomFor sees to it that the next answer this large allocates nothing.
func (c *call) makeRoomFor(answer wire.Answer) {
	if answer.Size() > cap(c.scratch) {
		c.scratch = make([]byte, 0, answer.Size())
	}
}

// fail returns a result with an error code, and an Extended Error that says why.
func (c *call) fail(rcode wire.Rcode, outcome Outcome, why wire.ExtendedError) result {
	c.builder.Reset(rcode, false)
	c.builder.AddError(why)
	return c.builtResult(outcome, sourceBuiltIn, why.Text)
}

var errOverRate = wire.ExtendedError{Code: wire.ErrorProhibited, Text: "too many queries a second from this client"}

func (c *call) isOverRate() bool {
	return c.opts.WithinRate != nil && c.mayAsk && !c.own && !c.opts.WithinRate(c.client)
}

// refuseClient keeps its reply no larger than the query, so that a forged
// source address cannot use the relay as an amplifier.
func (c *call) refuseClient() result {
	c.replyLimit = min(c.replyLimit, c.querySize)
	return c.fail(wire.Refused, Refused, wire.ExtendedError{Code: wire.ErrorProhibited})
}

func (c *call) failInvalid(flaw wire.Rcode) result {
	var why wire.ExtendedError
	if flaw == wire.NotImp || flaw == wire.Refused {
		why.Code = wire.ErrorNotSupported
	}
	return c.fail(flaw, Invalid, why)
}
