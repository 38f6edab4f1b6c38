package policy

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

const signedAddress = "@ 60 A 192.0.2.1"

// A validating is a resolver on settings that validate, before an upstream with a signed root.
type validating struct {
	t        *testing.T
	root     *dnstest.SignedRoot
	upstream *dnstest.Server
	base     resolver.Options
	g        *Generation
	r        *resolver.Resolver
	event    resolver.Event // the latest
}

func newValidating(t *testing.T, flags string) *validating {
	t.Helper()
	v := &validating{t: t, root: dnstest.NewSignedRoot(t)}
	v.upstream = dnstest.Start(t, dnstest.UDP, v.root.Answer(signedAddress))
	v.base = resolver.Options{Cache: newCache(), Observe: func(e resolver.Event) { v.event = e }}
	v.g, v.r = new(Generation), resolver.New(resolver.Options{})
	v.reload(flags)
	return v
}

func newCache() *cache.Cache { return cache.New(cache.Options{MaxBytes: 1 << 20, Stale: time.Hour}) }

func (v *validating) reload(flags string) {
	v.t.Helper()
	v.g = openWith(v.t, *v.g, fmt.Sprintf("-u %s --dnssec validate --trust-anchor %s %s", v.upstream.URL(), v.root.Anchor, flags))
	v.r.Update(Options(v.g.Inputs(v.base)))
}

// want asks a question such as "www.example A +cd", and compares the reply and its event,
// as in "NOERROR ad 192.0.2.1 relayed secure".
func (v *validating) want(question, want string) *dns.Msg {
	v.t.Helper()
	words := strings.Fields(question)
	query := dnstest.NewQuery(words[0]+".", dns.StringToType[words[1]])
	query.AuthenticatedData, query.CheckingDisabled = true, len(words) > 2
	raw, miss := v.r.Resolve(nil, resolver.Request{Message: dnstest.Pack(query)})
	if miss != nil {
		raw = miss.Finish(v.t.Context(), nil)
	}
	reply := dnstest.Parse(v.t, raw)
	got := dns.RcodeToString[reply.Rcode]
	if reply.AuthenticatedData {
		got += " ad"
	}
	for _, rr := range reply.Answer {
		got += " " + dns.Field(rr, 1)
	}
	if got = strings.TrimSpace(fmt.Sprint(got, " ", v.event.Outcome, " ", v.event.DNSSEC)); got != want {
		v.t.Errorf("%s: got %q (%s), want %q", question, got, v.event.Reason, want)
	}
	return reply
}

// age makes the cached address of www.example as old as given, of its minute.
func (v *validating) age(age time.Duration) {
	v.t.Helper()
	key := v.base.Shared.(*sharedMap).latestKey()
	hit, ok := v.base.Cache.Get(key)
	if !ok {
		v.t.Fatal("the answer is not cached")
	}
	v.base.Cache.Flush(key.Name)
	v.base.Cache.PutAged(key, hit.Answer, age, time.Minute)
	v.base.Shared.Put(key, nil, 0)
}

func (v *validating) share() *sharedMap {
	shared := &sharedMap{replies: map[string][]byte{}}
	v.base.Shared = shared
	v.r.Update(Options(v.g.Inputs(v.base)))
	return shared
}

type sharedMap struct {
	mu      sync.Mutex
	replies map[string][]byte
	latest  cache.Key
}

func (s *sharedMap) Get(_ context.Context, key cache.Key) ([]byte, time.Duration, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	reply := s.replies[fmt.Sprint(key)]
	return append([]byte(nil), reply...), 0, reply != nil
}

func (s *sharedMap) Put(key cache.Key, reply []byte, _ time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replies[fmt.Sprint(key)], s.latest = reply, key
}

func (s *sharedMap) latestKey() cache.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}

func TestOnlyValidatedAnswersHaveAD(t *testing.T) {
	routed := dnstest.Start(t, dnstest.UDP, dnstest.NewSignedRoot(t).Answer("@ 60 A 192.0.2.9"))
	hosts := filepath.Join(t.TempDir(), "hosts")
	if err := os.WriteFile(hosts, []byte("192.0.2.7 table.example\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	v := newValidating(t, "--dnssec-insecure exempt.example --private-domain vpn.example --hosts "+hosts+" -u [/corp.example/]"+routed.URL())
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
	v.want("www.example A", "NOERROR ad 192.0.2.1 cached secure")
	v.want("www.exempt.example A", "NOERROR 192.0.2.1 relayed insecure")
	v.want("www.corp.example A", "NOERROR 192.0.2.9 relayed")
	v.want("printer.lan A", "NOERROR 192.0.2.1 relayed")
	v.want("www.vpn.example A", "NOERROR 192.0.2.1 relayed")
	v.want("table.example A", "NOERROR 192.0.2.7 local")

	for target, want := range map[string]string{"table.example.": "192.0.2.7", "www.corp.example.": "192.0.2.9"} {
		v.upstream.SetHandler(v.root.Answer("@ 60 CNAME "+target, target+" 60 A 192.0.2.1"))
		v.want("to-"+target+"example A", "NOERROR "+target+" "+want+" relayed")
	}
}

func TestAnUncheckedAnswerIsNotKept(t *testing.T) {
	v := newValidating(t, "")
	shared := v.share()
	v.upstream.SetHandler(dnstest.Forge(v.root.Answer(signedAddress)))
	v.want("www.example A +cd", "NOERROR 192.0.2.2 relayed")
	if n := v.base.Cache.Stats().Entries; n > 0 || shared.latestKey().Name != nil {
		t.Errorf("%d answers are cached, and %q is shared", n, shared.latestKey().Name)
	}
	v.want("www.example A", "SERVFAIL failed bogus")
	v.want("www.example A +cd", "NOERROR 192.0.2.2 relayed")
}

func TestAnswersFromWithoutValidationAreNotServedWithIt(t *testing.T) {
	v := newValidating(t, "--dnssec off")
	v.share()
	v.upstream.SetHandler(dnstest.Forge(v.root.Answer(signedAddress)))
	v.want("www.example A", "NOERROR ad 192.0.2.2 relayed")
	v.reload("--dnssec-insecure www.example")
	v.want("www.example A", "NOERROR 192.0.2.2 relayed insecure")
	v.reload("")
	v.want("www.example A", "SERVFAIL failed bogus")
}

func TestASharedAnswerKeepsItsVerdict(t *testing.T) {
	v := newValidating(t, "--min-ttl 1h")
	v.share()
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
	v.base.Cache.Flush(wire.Name{0})
	if reply := v.want("www.example A", "NOERROR ad 192.0.2.1 cached secure"); reply.Answer[0].Header().Ttl > 60 {
		t.Errorf("--min-ttl has raised %v", reply.Answer[0])
	}
}

func TestMinTTLRaisesOnlyUnsignedRecords(t *testing.T) {
	v := newValidating(t, "--min-ttl 1h --dnssec-insecure exempt.example --dns64 2001:db8:64::/96")
	for _, c := range []struct {
		question, want string
		ttl            uint32
	}{
		{"www.example A", "NOERROR ad 192.0.2.1 relayed secure", 60},
		{"www.example AAAA", "NOERROR 2001:db8:64::c000:201 relayed insecure", 60},
		{"exempt.example A", "NOERROR 192.0.2.1 relayed insecure", 3600},
	} {
		if reply := v.want(c.question, c.want); len(reply.Answer) != 1 || reply.Answer[0].Header().Ttl != c.ttl {
			t.Errorf("got %v, want a TTL of %d", reply.Answer, c.ttl)
		}
	}
}

func TestDNS64MakesNothingOfBogusRecords(t *testing.T) {
	v := newValidating(t, "--dns64 2001:db8:64::/96")
	good := v.root.Answer(signedAddress)
	v.upstream.SetHandler(dnstest.Forge(good))
	v.want("forged-a.example AAAA", "SERVFAIL failed bogus")
	v.upstream.SetHandler(func(q *dnstest.Query) {
		if q.Msg.Question[0].Qtype == dns.TypeAAAA {
			dnstest.Strip(good)(q)
		} else {
			good(q)
		}
	})
	v.want("unproven-denial.example AAAA", "SERVFAIL failed bogus")
}

func TestStaleAnswersStandInForMissingKeysAlone(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(dnstest.Handler) dnstest.Handler
		want  string
	}{
		"outage": {func(h dnstest.Handler) dnstest.Handler {
			return dnstest.ForName(".", dnstest.Rcode(dns.RcodeServerFailure), h)
		}, "NOERROR ad 192.0.2.1 stale secure"},
		"bogus": {dnstest.Forge, "SERVFAIL failed bogus"},
	} {
		t.Run(name, func(t *testing.T) {
			v := newValidating(t, "")
			v.share()
			v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
			v.age(2 * time.Minute)
			v.g.Upstreams.Validator().Flush(wire.Name{0})
			v.upstream.SetHandler(c.fault(v.root.Answer("@ 60 A 192.0.2.5")))
			v.want("www.example A", c.want)
		})
	}
}

func TestAPrefetchIsValidated(t *testing.T) {
	v := newValidating(t, "")
	shared := v.share()
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
	v.age(54 * time.Second)
	v.upstream.SetHandler(dnstest.Forge(v.root.Answer(signedAddress)))
	v.want("www.example A", "NOERROR ad 192.0.2.1 cached secure")
	dnstest.Eventually(t, "the verdict replaces the answer", func() bool {
		hit, ok := v.base.Cache.Get(shared.latestKey())
		return !ok || hit.Answer.Rcode() == wire.ServFail
	})
	v.want("www.example A", "SERVFAIL failed bogus")
}

func TestABogusAnswerGoesToAnotherUpstreamButNotTheFallback(t *testing.T) {
	v := newValidating(t, "")
	good := dnstest.Start(t, dnstest.UDP, v.root.Answer(signedAddress))
	v.upstream.SetHandler(dnstest.Forge(v.root.Answer(signedAddress)))
	v.reload("--fallback " + good.URL())
	v.want("www.example A", "SERVFAIL failed bogus")
	v.reload("--strategy ordered -u " + good.URL())
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
}

func TestAListsHostIsValidated(t *testing.T) {
	v := newValidating(t, "")
	v.upstream.SetHandler(dnstest.Forge(v.root.Answer(signedAddress)))
	if addrs, err := (ownLookup{v.r}).resolve(t.Context(), "lists.example"); err == nil || !strings.Contains(err.Error(), "SERVFAIL") {
		t.Errorf("got %v, %v", addrs, err)
	}
}

func TestAReloadKeepsTheKeysUnlessTheAnchorChanges(t *testing.T) {
	v := newValidating(t, "")
	first := v.g.Upstreams.Validator()
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
	if v.reload("--timeout 3s"); v.g.Upstreams.Validator() != first {
		t.Error("the keys were lost")
	}
	if err := os.Rename(dnstest.NewSignedRoot(t).Anchor, v.root.Anchor); err != nil {
		t.Fatal(err)
	}
	v.reload("")
	v.want("www.example A", "SERVFAIL failed bogus")
}

func TestAValidatedHitAllocatesNothing(t *testing.T) {
	v := newValidating(t, "")
	v.want("www.example A", "NOERROR ad 192.0.2.1 relayed secure")
	buf, req := make([]byte, 0, 512), resolver.Request{Message: dnstest.PackQuery("www.example.", dns.TypeA)}
	fewest := 1.0
	for range 50 { // under the race detector, a pool drops some of what it is given
		fewest = min(fewest, testing.AllocsPerRun(1, func() { v.r.Resolve(buf, req) }))
	}
	if fewest > 0 || v.event.DNSSEC != resolver.Secure {
		t.Errorf("a hit allocates, or is %q", v.event.DNSSEC)
	}
}
