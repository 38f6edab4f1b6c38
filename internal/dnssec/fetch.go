package dnssec

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// fetchTimeout bounds a fetch whose query has no deadline.
	fetchTimeout = 10 * time.Second
	// minFetchTime is how long a fetch has before its silence is an outage. Otherwise one
	// zone could put another out, by answering at the last moment with an alias into it.
	minFetchTime = time.Second
)

// errOutOfTime marks a failure that says nothing of the keys, and is not remembered.
var errOutOfTime = errors.New("the query ended first")

// A fetcher asks one upstream for DS and DNSKEY records. Validations that need
// the same at the same time share a query (singleflight).
type fetcher struct {
	upstream transport.Transport

	mu       sync.Mutex
	inFlight map[fetchKey]*fetch
}

func newFetcher(upstream transport.Transport) *fetcher {
	return &fetcher{upstream: upstream, inFlight: map[fetchKey]*fetch{}}
}

type fetchKey struct {
	name string
	typ  wire.Type
}

type fetch struct {
	began   time.Time
	done    chan struct{} // closed once the rest is set
	message *message
	err     error
}

// start returns at once. The fetch has the deadline of ctx, but outlives it otherwise,
// as others may be waiting.
func (f *fetcher) start(ctx context.Context, key fetchKey) *fetch {
	f.mu.Lock()
	defer f.mu.Unlock()
	if running := f.inFlight[key]; running != nil {
		return running
	}
	started := &fetch{began: time.Now(), done: make(chan struct{})}
	f.inFlight[key] = started
	deadline, ok := ctx.Deadline()
	if !ok {
		deadline = started.began.Add(fetchTimeout)
	} else if earliest := started.began.Add(minFetchTime); deadline.Before(earliest) {
		deadline = earliest
	}
	go func() {
		ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
		defer cancel()
		started.message, started.err = f.fetch(ctx, wire.Question{Name: wire.Name(key.name), Type: key.typ, CD: true})
		f.mu.Lock()
		delete(f.inFlight, key)
		f.mu.Unlock()
		close(started.done)
	}()
	return started
}

func (f *fetcher) fetch(ctx context.Context, q wire.Question) (*message, error) {
	var trace transport.Trace
	m, err := ask(transport.WithTrace(ctx, &trace), f.upstream, q)
	if err == nil && !m.rcode.IsAnswer() {
		err = fmt.Errorf("%s answered %s", upstreamName(m.upstream), m.rcode)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot fetch %s %s to validate: %w", q.Name, dns.Type(q.Type), err)
	}
	return m, nil
}

// ask asks for signatures too. ctx must have a trace.
func ask(ctx context.Context, upstream transport.Transport, q wire.Question) (m *message, err error) {
	q.DO = true
	query := q.AppendQuery(nil)
	reply, err := upstream.Exchange(ctx, query)
	if err != nil {
		return nil, err
	}
	var r wire.Response
	switch err = r.Parse(reply); {
	case err != nil:
	case !r.Rcode().IsAnswer():
		m = &message{rcode: r.Rcode(), errors: r.ExtendedErrors()}
	case !r.Answers(query), r.Truncated(), r.IsReferral():
		err = errors.New("it is truncated, a referral, or about another question")
	default:
		m, err = parseMessage(reply, &r)
	}
	if err != nil {
		return nil, fmt.Errorf("bad reply from %s: %w", upstreamName(transport.ContextTrace(ctx).Upstream), err)
	}
	m.upstream = transport.ContextTrace(ctx).Upstream
	return m, nil
}

// fetch starts to fetch a record unless r already has. It returns nil past the budget.
func (r *run) fetch(name wire.Name, t wire.Type) *fetch {
	key := fetchKey{string(name), t}
	if r.fetches[key] == nil && r.spent.subqueries < maxSubqueries {
		r.spent.subqueries++
		r.fetches[key] = r.fetcher.start(r.ctx, key)
	}
	return r.fetches[key]
}

func (r *run) await(name wire.Name, t wire.Type) (*message, error) {
	f := r.fetch(name, t)
	if f == nil {
		return nil, overBudget("keys to fetch")
	}
	select {
	case <-f.done:
	case <-r.ctx.Done():
	}
	select {
	case <-f.done: // even if the query has ended too, which is then not this fetch's fault
		return f.message, f.err
	default:
		err := r.ctx.Err()
		if errors.Is(err, context.Canceled) || time.Since(f.began) < minFetchTime {
			err = r.outOfTime()
		}
		return nil, fmt.Errorf("cannot fetch %s %s to validate: %w", name, dns.Type(t), err)
	}
}

func (r *run) outOfTime() error { return fmt.Errorf("%w: %w", errOutOfTime, r.ctx.Err()) }
