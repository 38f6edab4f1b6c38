//go:build unix

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache/redistest"
)

const sharedRecord = "@ 300 A 192.0.2.1"

func wantResolved(t *testing.T, r *relay, name, address string) {
	t.Helper()
	reply, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(dnstest.NewQuery(name, dns.TypeA), r.addr.String())
	if err != nil || len(reply.Answer) != 1 || !strings.HasSuffix(reply.Answer[0].String(), address) {
		t.Fatalf("%s: got %v, %v; want %s", name, reply, err, address)
	}
}

// replicas are two relays with one upstream and one Redis.
type replicas struct {
	first, second *relay
	upstream      *dnstest.Server
	names         int
}

func startReplicas(t *testing.T, url string) *replicas {
	t.Helper()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer(sharedRecord))
	return &replicas{first: serve(t, upstream.URL(), "--redis", url), second: serve(t, upstream.URL(), "--redis", url), upstream: upstream}
}

// askBoth asks each for a new name, and reports whether the upstream heard of it only once.
func (r *replicas) askBoth(t *testing.T) (name string, shared bool) {
	t.Helper()
	r.names++
	name = fmt.Sprint(r.names, ".example.")
	wantResolved(t, r.first, name, "192.0.2.1")
	wantResolved(t, r.first, "next."+name, "192.0.2.1") // gives the write some time
	wantResolved(t, r.second, name, "192.0.2.1")
	return name, len(slices.DeleteFunc(slices.Clone(r.upstream.Queries()), func(q *dnstest.Query) bool { return q.Name() != name })) == 1
}

// awaitSharing tries name after name, since a busy machine may set Redis aside for a moment.
func (r *replicas) awaitSharing(t *testing.T) (name string) {
	t.Helper()
	dnstest.Eventually(t, "an answer is shared", func() (shared bool) {
		name, shared = r.askBoth(t)
		return shared
	})
	return name
}

func TestReplicasShareOnlyWithTheSameUpstreams(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "requirepass hush-hush")
	url := "redis://:hush-hush@" + redis.Addr
	r := startReplicas(t, url)
	other := serve(t, dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 300 A 192.0.2.2")).URL(), "--redis", url)
	other.waitLog(t, "shared cache is in use")
	wantResolved(t, other, r.awaitSharing(t), "192.0.2.2")
	if strings.Contains(other.stderr.String(), "hush") {
		t.Error("the password is in the log")
	}
}

func TestReplicasShareThroughACluster(t *testing.T) {
	t.Parallel()
	nodes := redistest.StartCluster(t)
	r := startReplicas(t, nodes[0].URL())
	for range 10 {
		r.awaitSharing(t)
	}
	nodes[1].Signal(syscall.SIGSTOP)
	for range 20 {
		r.askBoth(t)
	}
	nodes[1].Signal(syscall.SIGCONT)
	r.awaitSharing(t)
}

func TestNoQueryFailsWithRedis(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	redis.Kill()
	r := startReplicas(t, redis.URL())
	for _, outage := range []struct{ begin, end func() }{
		{func() {}, redis.Restart},
		{func() { redis.Signal(syscall.SIGSTOP) }, func() { redis.Signal(syscall.SIGCONT) }},
		{redis.Kill, redis.Restart},
	} {
		outage.begin()
		dnstest.Eventually(t, "Redis is set aside", func() bool {
			r.askBoth(t)
			return len(r.first.stderr.lines("set aside")) > len(r.first.stderr.lines("is in use"))
		})
		outage.end()
		r.awaitSharing(t)
	}
	r.first.stop(t)
	if log := &r.first.stderr; len(log.lines("set aside")) > len(log.lines("is in use"))+1 || len(log.lines("redis: ")) > len(log.lines("shared cache", "redis: ")) {
		t.Error("the log tells of more than the changes of state")
	}
}

func TestPoisonedValueIsNotServed(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	r := startReplicas(t, redis.URL())
	name := r.awaitSharing(t)
	forged := dnstest.Pack(dnstest.NewReply(dnstest.NewQuery("other.example.", dns.TypeA), "@ 300 A 192.0.2.66"))
	for _, reply := range []string{string(forged), "not a DNS message"} {
		for _, key := range redis.Keys() {
			redis.Do("setex", key, 300, "\x01\x00\x00\x01\x2c"+reply)
		}
		third := serve(t, r.upstream.URL(), "--redis", redis.URL())
		third.waitLog(t, "shared cache is in use")
		wantResolved(t, third, name, "192.0.2.1")
	}
}

func TestFlushClearsRedisOrSaysWhyNot(t *testing.T) {
	redis := redistest.Start(t)
	s := serveWithAdmin(t, "--redis", redis.URL())
	asked := 0
	dnstest.Eventually(t, "Redis is written to", func() bool {
		asked++
		wantResolved(t, s.relay, fmt.Sprint(asked, ".shop.example."), "192.0.2.1")
		return len(redis.Keys()) > 0
	})
	s.run(t, "flush other.example", "Redis: 0 answers")
	s.run(t, "flush shop.example", "Redis: [1-9]")
	if keys := redis.Keys(); len(keys) > 0 {
		t.Errorf("Redis still holds %q", keys)
	}
	redis.Kill()
	s.command(t, "flush").wantFailure(t, 1, "Redis", "not cleared")
}
