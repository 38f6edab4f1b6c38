package dnssec

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxRetries is how many other upstreams are asked after a bogus reply.
	maxRetries = 2
	// These keep a silent upstream from holding back the verdict.
	retryTimeout, diagnosisTimeout = 2 * time.Second, 500 * time.Millisecond
)

// Others returns a Transport to the upstreams of a group without those named, as
// [transport.Trace.Upstream] has them, or nil if none is left.
type Others func(without []string) transport.Transport

// Wrap returns a Transport that validates what next replies. A secure reply has AD, and
// a bogus one becomes SERVFAIL with an Extended Error, once the others have been tried.
// If the keys cannot be fetched, the exchange fails. A query with CD is passed on unchecked.
// others may be nil. Closing the Transport closes next.
func (v *Validator) Wrap(next transport.Transport, others Others) transport.Transport {
	return &step{v, newFetcher(next), others}
}

type step struct {
	*Validator
	fetcher *fetcher
	others  Others
}

func (s *step) Close() error { return s.fetcher.upstream.Close() }

func (s *step) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	q := new(wire.Query)
	if !q.Parse(query) || q.Flaw() != wire.NoError || q.Question().CD {
		return withoutAD(s.fetcher.upstream.Exchange(ctx, query))
	}
	trace := transport.ContextTrace(ctx)
	if trace == nil {
		trace = new(transport.Trace)
		ctx = transport.WithTrace(ctx, trace)
	}
	question := q.Question()
	ans, err := s.newRun(ctx, s.fetcher).resolve(question)
	if verdict, ok := errors.AsType[*bogusError](err); ok {
		ans = s.reconsider(ctx, question, verdict)
	} else if err != nil {
		return nil, err
	}
	trace.Validated, trace.FixedTTL = true, ans.signed
	return ans.reply(q)
}

func (v *Validator) newRun(ctx context.Context, f *fetcher) *run {
	return &run{
		Validator: v, ctx: ctx, fetcher: f, report: reportOf(ctx),
		fetches: map[fetchKey]*fetch{}, known: map[string]*link{}, hashes: map[hashKey][]byte{},
	}
}

// resolve asks q, and validates the reply. An upstream's own failure is an answer without records.
func (r *run) resolve(q wire.Question) (*answer, error) {
	guessed := r.prefetchFor(homeOf(q.Name, q.Type))
	q.CD = r.hasSayOn(q.Name)
	m, err := ask(r.ctx, r.fetcher.upstream, q)
	if err != nil {
		return nil, err
	}
	if !m.rcode.IsAnswer() {
		return &answer{rcode: m.rcode, errors: m.errors}, nil
	}
	guessed = append(guessed, r.prefetchSigners(m, q.Name)...)
	ans, err := r.checkAnswer(m, q)
	if err == nil {
		r.noteWrongGuesses(guessed)
	}
	r.report.addFailure(err)
	return ans, err
}

// reconsider looks for a good answer after a bogus one, and otherwise returns the SERVFAIL.
func (s *step) reconsider(ctx context.Context, q wire.Question, verdict *bogusError) *answer {
	if s.isClockBehind(verdict) && isTimeServer(q.Name) {
		r := s.newRun(ctx, s.fetcher)
		r.clockIsBehind = true
		if ans, err := r.resolve(q); err == nil {
			ans.insecure, transport.ContextTrace(ctx).Provisional = true, true
			return ans
		}
	}
	diagnosis := make(chan string, 1) // also after a good retry, for the log
	go func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), diagnosisTimeout)
		defer cancel()
		diagnosis <- s.diagnose(ctx, q.Name, verdict)
	}()

	var blamed []string
	for last := verdict; last != nil && s.others != nil && len(blamed) < maxRetries && !last.overBudget; {
		blamed = append(blamed, last.upstream)
		other := s.others(slices.Clip(blamed))
		if other == nil {
			break
		}
		var ans *answer
		if ans, last = s.retry(ctx, other, q); ans != nil {
			return ans
		}
	}
	why := wire.ExtendedError{Code: wire.ErrorCode(verdict.code), Text: <-diagnosis}
	return &answer{rcode: wire.ServFail, errors: []wire.ExtendedError{why}}
}

// retry returns a good answer, or a verdict, or neither if the upstream failed.
func (s *step) retry(ctx context.Context, upstream transport.Transport, q wire.Question) (*answer, *bogusError) {
	var trace transport.Trace
	bounded, cancel := context.WithTimeout(transport.WithTrace(ctx, &trace), retryTimeout)
	defer cancel()
	r := s.newRun(bounded, newFetcher(upstream))
	r.retry = true
	ans, err := r.resolve(q)
	if err != nil || !ans.rcode.IsAnswer() {
		verdict, _ := errors.AsType[*bogusError](err)
		return nil, verdict
	}
	outer := transport.ContextTrace(ctx)
	outer.Upstream, outer.Provisional = trace.Upstream, outer.Provisional || trace.Provisional
	return ans, nil
}
