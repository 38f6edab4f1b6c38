package resolver_test

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

var client = netip.MustParseAddr("192.168.1.20")

// An upstream is a transport without a socket, so that tests can run on a fake clock.
type upstream struct {
	mu      sync.Mutex
	reply   func(query *dns.Msg) *dns.Msg
	delay   time.Duration
	err     error
	queries []*dns.Msg
}

func (u *upstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	msg := dnstest.Unpack(query)
	u.mu.Lock()
	u.queries = append(u.queries, msg)
	reply, delay, err := u.reply, u.delay, u.err
	u.mu.Unlock()

	// Under synctest, timers of 0 on several goroutines crash the race detector of Go 1.26.
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if err != nil {
		return nil, err
	}
	if reply == nil {
		reply = dnstest.EchoReply
	}
	return reply(msg).Pack()
}

func (u *upstream) Close() error { return nil }

func (u *upstream) asked() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.queries)
}

// sections are the records of a reply, in zone file syntax.
type sections struct {
	rcode             int
	answer, authority []string
}

func (s sections) reply(query *dns.Msg) *dns.Msg {
	m := dnstest.NewReply(query, s.answer...)
	m.Rcode = s.rcode
	for _, text := range s.authority {
		m.Ns = append(m.Ns, dnstest.RR(text))
	}
	return m
}

func answering(records ...string) func(*dns.Msg) *dns.Msg { return sections{answer: records}.reply }

type fixture struct {
	*resolver.Resolver
	t        testing.TB
	upstream *upstream
}

// newFixture adds a cache and an upstream to opts, unless it has them.
func newFixture(t testing.TB, opts resolver.Options) *fixture {
	f := &fixture{t: t, upstream: new(upstream)}
	if opts.Upstream == nil {
		opts.Upstream = f.upstream
	}
	if opts.Cache == nil {
		opts.Cache = cache.New(cache.Options{MaxBytes: 1 << 20})
	}
	f.Resolver = resolver.New(opts)
	return f
}

func table(t testing.TB, lines ...string) *hosts.Trie {
	t.Helper()
	b := new(hosts.Builder)
	if _, err := b.AddTable("table", strings.NewReader(strings.Join(lines, "\n"))); err != nil {
		t.Fatal(err)
	}
	return b.Build()
}

func (f *fixture) exchange(ctx context.Context, req resolver.Request) []byte {
	reply, miss := f.Resolve(nil, req)
	if miss != nil {
		return miss.Finish(ctx, nil)
	}
	return reply
}

func (f *fixture) send(query *dns.Msg) *dns.Msg {
	f.t.Helper()
	req := resolver.Request{Message: dnstest.Pack(query), Client: client}
	return dnstest.Parse(f.t, f.exchange(context.Background(), req))
}

func (f *fixture) ask(name string, qtype uint16) *dns.Msg {
	f.t.Helper()
	return f.send(dnstest.NewQuery(name, qtype).SetEdns0(1232, false))
}

func (f *fixture) askAs(addr, name string) *dns.Msg {
	f.t.Helper()
	req := resolver.Request{Message: dnstest.PackQuery(name, dns.TypeA), Client: netip.MustParseAddr(addr)}
	return dnstest.Parse(f.t, f.exchange(context.Background(), req))
}

func (f *fixture) wantAsked(want int) {
	f.t.Helper()
	if got := f.upstream.asked(); got != want {
		f.t.Errorf("the upstream was asked %d times, want %d", got, want)
	}
}

// check compares a reply with want, whatever the letter case.
func check(t testing.TB, got *dns.Msg, want sections) {
	t.Helper()
	expected := want.reply(got)
	same := func(a, b dns.RR) bool { return strings.EqualFold(a.String(), b.String()) }
	if got.Rcode != want.rcode || !slices.EqualFunc(got.Answer, expected.Answer, same) || !slices.EqualFunc(got.Ns, expected.Ns, same) {
		t.Errorf("got\n%v\nwant\n%v", got, expected)
	}
}

// extendedError returns the reply's only option, which must be an Extended Error.
func extendedError(t testing.TB, m *dns.Msg) *dns.EDNS0_EDE {
	t.Helper()
	if opt := m.IsEdns0(); opt != nil && len(opt.Option) == 1 {
		if e, ok := opt.Option[0].(*dns.EDNS0_EDE); ok {
			return e
		}
	}
	t.Fatalf("want one Extended Error in\n%v", m)
	return nil
}

// change is for an upstream that a background refresh may be using.
func (u *upstream) change(f func(*upstream)) {
	u.mu.Lock()
	defer u.mu.Unlock()
	f(u)
}
