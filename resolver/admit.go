package resolver

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

const classIN = 1

var (
	errOtherQuestion = errors.New("it answers another question")
	errReferral      = errors.New("it is a referral, so the server does not offer recursion")
	errBadName       = errors.New("it holds a malformed name")
)

// An admission is the working state of admit.
type admission struct {
	question wire.Question
	msg      []byte
	response wire.Response
	records  []record // all of class IN outside the additional section
	kept     []record // in the order in which they go out
	names    wire.Name
	builder  wire.Builder
}

type record struct {
	wire.Record
	owner    wire.Name
	kept     bool
	followed bool // an alias whose target is known to be a valid name
}

var admissions = sync.Pool{New: func() any { return new(admission) }}

// admit decides what to keep of an upstream's reply, and for how long.
// Nothing reaches the cache or a client any other way.
func admit(f *flight, reply []byte) (res result, ttl time.Duration) {
	a := admissions.Get().(*admission)
	defer admissions.Put(a)
	upstream := cmp.Or(f.trace.Upstream, "the upstream")

	err := a.read(f, reply)
	if rcode := a.response.Rcode(); err == nil && !rcode.IsAnswer() {
		why := a.response.ExtendedErrors()
		if len(why) == 0 {
			why = append(why, wire.ExtendedError{Text: fmt.Sprintf("%s answered %s", upstream, rcode)})
		}
		res, ttl = failure(why...)
		res.final = slices.ContainsFunc(why, isVerdict)
		return res, ttl
	}
	if err == nil {
		res, ttl, err = a.answer(f.to)
	}
	if err != nil {
		return failure(wire.ExtendedError{Text: fmt.Sprintf("bad reply from %s: %v", upstream, err)})
	}
	return res, ttl
}

// isVerdict reports whether an upstream has judged the name, rather than failed to reach it.
func isVerdict(e wire.ExtendedError) bool {
	const censored, filtered = 16, 17
	return e.Code.IsDNSSEC() || e.Code == wire.ErrorBlocked || e.Code == censored || e.Code == filtered
}

// failure returns a SERVFAIL that says why, and how long to remember it.
func failure(why ...wire.ExtendedError) (res result, ttl time.Duration) {
	var b wire.Builder
	b.Reset(wire.ServFail, false)
	for _, e := range why {
		b.AddError(e)
	}
	reason := cmp.Or(why[0].Text, fmt.Sprintf("Extended Error %d", why[0].Code))
	return result{answer: b.Answer(nil), outcome: Failed, reason: reason}, failureTTL
}

func (a *admission) read(f *flight, reply []byte) error {
	a.question, a.msg = f.question, reply
	a.records, a.kept, a.names = a.records[:0], a.kept[:0], a.names[:0]
	if err := a.response.Parse(reply); err != nil || !a.response.Rcode().IsAnswer() {
		return err
	}
	if !a.response.Answers(f.query) {
		return errOtherQuestion
	}
	if a.response.IsReferral() {
		return errReferral
	}
	for _, rec := range a.response.Records() {
		if rec.Class != classIN || rec.Section == wire.AdditionalSection {
			continue
		}
		owner, err := a.hold(a.response.AppendOwner(a.names, rec))
		if err != nil {
			return err
		}
		a.records = append(a.records, record{Record: rec, owner: owner})
	}
	return nil
}

// hold takes over a.names with one more name appended, and returns that name.
func (a *admission) hold(names wire.Name, ok bool) (wire.Name, error) {
	if !ok {
		return nil, errBadName
	}
	name := names[len(a.names):len(names):len(names)]
	a.names = names
	return name, nil
}

func (a *admission) answer(from *route) (res result, ttl time.Duration, err error) {
	ttls := from.ttls
	answered, err := a.keepChain()
	if err != nil {
		return result{}, 0, err
	}
	censored := from.publicOnly && a.dropPrivate()
	if censored {
		answered = slices.ContainsFunc(a.kept, func(rec record) bool { return rec.Type == a.question.Type })
	}
	for i := range a.kept {
		a.kept[i].TTL = ttls.positive(a.kept[i].TTL)
	}
	life := a.keepAuthority(!answered || a.response.Rcode() != wire.NoError, ttls)
	for _, rec := range a.kept {
		life = min(life, rec.TTL)
	}
	if a.response.Truncated() {
		life = 0
	}

	a.builder.Reset(a.response.Rcode(), a.response.Authentic() && !censored)
	if err := a.pack(); err != nil {
		return result{}, 0, err
	}
	res = result{truncated: a.response.Truncated(), outcome: Relayed}
	if censored {
		a.builder.AddError(errRebind)
		res.reason = errRebind.Text
	}
	if censored && !answered {
		res.outcome = Blocked
	}
	for _, e := range a.response.ExtendedErrors() {
		a.builder.AddError(e)
	}
	res.answer = a.builder.Answer(nil)
	return res, time.Duration(life) * time.Second, nil
}

// keepAuthority keeps a negative answer's SOA, and with DO the proofs that a
// validator needs. It returns the longest that they let the answer last.
func (a *admission) keepAuthority(negative bool, ttls ttlLimits) (life uint32) {
	life = ttls.max
	if negative {
		life = ttls.negative(a.negativeTTL())
	}
	for _, rec := range a.records {
		subject := a.subject(rec)
		isProof := subject == wire.TypeSOA || subject == wire.TypeNSEC || subject == wire.TypeNSEC3
		if rec.Section == wire.AuthoritySection && (negative && rec.Type == wire.TypeSOA || a.question.DO && isProof) {
			rec.TTL = min(ttls.positive(rec.TTL), life)
			a.kept = append(a.kept, rec)
		}
	}
	return life
}

// negativeTTL returns the smaller of the SOA's TTL and its MINIMUM (RFC 2308).
func (a *admission) negativeTTL() uint32 {
	const smallestSOA = 2 + 5*4 // two names, five numbers
	for _, rec := range a.records {
		if rec.Section == wire.AuthoritySection && rec.Type == wire.TypeSOA && rec.End-rec.Data >= smallestSOA {
			return min(validTTL(rec.TTL), validTTL(binary.BigEndian.Uint32(a.msg[rec.End-4:])))
		}
	}
	return noSOATTL
}

// subject returns the type that an RRSIG covers, and of any other record its own.
func (a *admission) subject(rec record) wire.Type {
	if rec.Type == wire.TypeRRSIG && rec.End-rec.Data >= 2 {
		return wire.Type(binary.BigEndian.Uint16(a.msg[rec.Data:]))
	}
	return rec.Type
}
