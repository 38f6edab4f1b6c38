package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

const (
	simTimeout = 4 * time.Second
	simNever   = time.Hour
	msec       = time.Millisecond
)

// Failures, in place of a code.
const (
	simError = -1 - iota
	simBadReply
	simThrottled
)

// A simBehaviour says after how long, and with which code, a server replies to a name.
type simBehaviour func(name string) (delay time.Duration, code int)

func repliesAfter(delay time.Duration, code int) simBehaviour {
	return func(string) (time.Duration, int) { return delay, code }
}

func answersAfter(delay time.Duration) simBehaviour { return repliesAfter(delay, dns.RcodeSuccess) }

// butFor behaves like other for the names that match.
func (b simBehaviour) butFor(matches func(name string) bool, other simBehaviour) simBehaviour {
	return func(name string) (time.Duration, int) {
		if matches(name) {
			return other(name)
		}
		return b(name)
	}
}

func isNotRoot(name string) bool { return name != "." }

func isNamed(want string) func(string) bool { return func(name string) bool { return name == want } }

// A simServer is a Transport without a network, for use in a synctest bubble.
type simServer struct {
	behaviour atomic.Pointer[simBehaviour]
	queries   atomic.Int64
	closed    atomic.Bool
}

func newSimServer(b simBehaviour) *simServer {
	s := new(simServer)
	s.set(b)
	return s
}

func (s *simServer) set(b simBehaviour) { s.behaviour.Store(&b) }

func (s *simServer) Close() error {
	s.closed.Store(true)
	return nil
}

func (s *simServer) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	s.queries.Add(1)
	reply := dnstest.NewReply(dnstest.Unpack(query))
	delay, code := (*s.behaviour.Load())(reply.Question[0].Name)
	select {
	case <-time.After(delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	switch code {
	case simError:
		return nil, errors.New("the port is closed")
	case simBadReply:
		return nil, exchange.BadReply(errors.New("HTTP 502"))
	case simThrottled:
		return nil, exchange.Throttled(errors.New("HTTP 429"))
	}
	reply.Rcode = code
	return dnstest.Pack(reply), nil
}

// A simProtocol puts a simServer under an Upstream.
type simProtocol struct{ *simServer }

func (p simProtocol) Exchange(ctx, abort context.Context, query []byte) ([]byte, error) {
	ctx, release := exchange.WithAbort(ctx, abort)
	defer release()
	return p.simServer.Exchange(ctx, query)
}

// A sim is a group of simulated upstreams, which are named "0", "1" and so on.
type sim struct {
	*Group
	servers []*simServer
	log     logLines
	names   int
}

func newSim(t *testing.T, opts GroupOptions, behaviours ...simBehaviour) *sim {
	s := &sim{log: make(logLines, 100)}
	var members []Transport
	for i, b := range behaviours {
		server := newSimServer(b)
		conns := &serverSession{protocol: simProtocol{server}, dialer: new(dialer)}
		conns.edns = newEDNSFallback(conns.send, nil)
		u := &Upstream{name: fmt.Sprint(i), bootstrap: newBootstrap(Address{}, Options{})}
		u.session.Store(new(session(conns)))
		u.health = newHealth(u.name, u.probe, slog.New(slog.NewTextHandler(s.log, nil)))
		s.servers, members = append(s.servers, server), append(members, u)
	}
	s.Group = NewGroup(members, opts)
	t.Cleanup(func() { s.Close() })
	return s
}

type simResult struct {
	took     time.Duration
	code     int
	upstream string
}

func (s *sim) ask(name string) simResult { return s.askWithin(simTimeout, name) }

func (s *sim) askWithin(timeout time.Duration, name string) simResult {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	var trace Trace
	started := time.Now()
	reply, err := s.Exchange(WithTrace(ctx, &trace), dnstest.PackQuery(name, dns.TypeA))
	if err != nil {
		return simResult{time.Since(started), simError, ""}
	}
	return simResult{time.Since(started), dnstest.Unpack(reply).Rcode, trace.Upstream}
}

func (s *sim) firstState() State {
	return s.members[0].transport.(*Upstream).Status().State
}

func (s *sim) queries() (sum int64) {
	for _, server := range s.servers {
		sum += server.queries.Load()
	}
	return sum
}

// A simReport sums up a run.
type simReport struct {
	Worst, P99 time.Duration
	Failures   int
	Load       float64 // upstream queries for each one asked
	Last       string  // the upstream that answered last
}

// run asks for count new names, rate a second, without waiting for one before the next.
func (s *sim) run(rate, count int) simReport {
	results, before := make([]simResult, count), s.queries()
	var clients sync.WaitGroup
	for i := range results {
		s.names++
		name := fmt.Sprintf("n%d.test.", s.names)
		clients.Go(func() { results[i] = s.ask(name) })
		time.Sleep(time.Second / time.Duration(rate))
	}
	clients.Wait()
	report := simReport{Load: float64(s.queries()-before) / float64(count), Last: results[count-1].upstream}
	var times []time.Duration
	for _, r := range results {
		if times = append(times, r.took); r.code != dns.RcodeSuccess {
			report.Failures++
		}
	}
	slices.Sort(times)
	report.Worst, report.P99 = times[count-1], times[count*99/100]
	return report
}
