package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// clientTimeout outlasts the relay's own. A client never asks twice, so that no loss is hidden.
const clientTimeout = 6 * time.Second

var errServfail = errors.New("SERVFAIL")

// addressOf gives each name an address of its own, so that answers that are mixed up show.
func addressOf(name string) net.IP {
	sum := sha256.Sum256([]byte(strings.ToLower(name)))
	return net.IPv4(198, 18, sum[0], sum[1])
}

// answer is a healthy upstream's handler.
func answer(ttl time.Duration) dnstest.Handler {
	return func(q *dnstest.Query) {
		m := dnstest.EchoReply(q.Msg)
		for _, rr := range m.Answer {
			if a, ok := rr.(*dns.A); ok {
				a.A, a.Hdr.Ttl = addressOf(q.Name()), uint32(ttl.Seconds())
			}
		}
		q.Reply(m)
	}
}

// A client asks a relay over UDP.
type client struct {
	relay string
	names atomic.Int64
}

// A sample is what became of one query.
type sample struct {
	sent time.Time
	wait time.Duration
	err  error
}

// newName returns a name that no one has asked, which is therefore a miss.
func (c *client) newName() string { return fmt.Sprintf("n%d.bench.example.", c.names.Add(1)) }

func (c *client) ask(ctx context.Context, name string) sample {
	query := dnstest.NewQuery(name, dns.TypeA).SetEdns0(1232, false)
	sent := time.Now()
	reply, _, err := (&dns.Client{Timeout: clientTimeout}).ExchangeContext(ctx, query, c.relay)
	wait := time.Since(sent)
	if err == nil {
		err = checkReply(query, reply)
	}
	return sample{sent: sent, wait: wait, err: err}
}

func checkReply(query, reply *dns.Msg) error {
	name := query.Question[0].Name
	switch {
	case !reply.Response || !slices.Equal(reply.Question, query.Question):
		return errors.New("a reply to another question")
	case reply.Rcode == dns.RcodeServerFailure:
		return errServfail
	case reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != 1:
		return fmt.Errorf("%s with %d records", dns.RcodeToString[reply.Rcode], len(reply.Answer))
	}
	if a, ok := reply.Answer[0].(*dns.A); !ok || a.Hdr.Name != name || !a.A.Equal(addressOf(name)) {
		return fmt.Errorf("the wrong answer for %s", name)
	}
	return nil
}

// misses asks n new names, one each interval however long the answers take, and waits for them all.
func (c *client) misses(ctx context.Context, n int, interval time.Duration) samples {
	return c.askEach(ctx, n, interval, c.newName)
}

// burst asks n new names under zone at once, and waits for them all.
func (c *client) burst(ctx context.Context, n int, zone string) samples {
	return c.askEach(ctx, n, 0, func() string { return fmt.Sprintf("n%d.%s", c.names.Add(1), zone) })
}

func (c *client) askEach(ctx context.Context, n int, interval time.Duration, nextName func() string) samples {
	all := make(samples, n)
	var asking sync.WaitGroup
	start := time.Now()
	for i := range all {
		load.Sleep(ctx, time.Duration(i)*interval-time.Since(start))
		name := nextName()
		asking.Go(func() { all[i] = c.ask(ctx, name) })
	}
	asking.Wait()
	return all
}

type samples []sample

func (s samples) where(keep func(sample) bool) samples {
	return slices.DeleteFunc(slices.Clone(s), func(one sample) bool { return !keep(one) })
}

func (s samples) failed() samples { return s.where(func(one sample) bool { return one.err != nil }) }

func (s samples) allAnswered() bool { return len(s) > 0 && len(s.failed()) == 0 }

// percentile returns the least wait that p percent of the samples stay within.
func (s samples) percentile(p int) time.Duration {
	if len(s) == 0 {
		return 0
	}
	var waits []time.Duration
	for _, one := range s {
		waits = append(waits, one.wait)
	}
	slices.Sort(waits)
	return waits[(len(waits)*p+99)/100-1]
}

func (s samples) longest() time.Duration { return s.percentile(100) }

// failures says how many failed, and why the first did.
func (s samples) failures() string {
	failed := s.failed()
	text := fmt.Sprintf("%d of %d failed", len(failed), len(s))
	if len(failed) > 0 {
		text += fmt.Sprintf(" (%v)", failed[0].err)
	}
	return text
}

func ms(d time.Duration) string { return fmt.Sprint(d.Round(time.Millisecond).Milliseconds(), " ms") }
