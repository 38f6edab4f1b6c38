package transport

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A scriptedMember replies with a code after a delay. A negative code is an error.
type scriptedMember struct {
	code        int
	extended    uint16
	delay       time.Duration
	name        string
	provisional bool
}

func (m scriptedMember) Close() error { return nil }

func (m scriptedMember) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	select {
	case <-time.After(m.delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if m.code < 0 {
		return nil, errors.New("broken")
	}
	reply := dnstest.NewReply(dnstest.Unpack(query))
	reply.Rcode = m.code
	if opt := reply.IsEdns0(); m.extended != 0 {
		opt.Option = append(opt.Option, &dns.EDNS0_EDE{InfoCode: m.extended})
	}
	trace := ContextTrace(ctx)
	trace.Upstream, trace.Provisional = m.name, m.provisional
	return dnstest.Pack(reply), nil
}

func TestGroupChoosesAReply(t *testing.T) {
	const timeout, step = 4 * time.Second, coldHedgeDelay
	good, broken, silent := scriptedMember{}, scriptedMember{code: -1}, scriptedMember{delay: time.Hour}
	servFail, refused := scriptedMember{code: dns.RcodeServerFailure}, scriptedMember{code: dns.RcodeRefused}
	for name, c := range map[string]struct {
		members []scriptedMember
		want    string // the place of the member that answers; empty for a time-out
		after   time.Duration
	}{
		"in order":               {[]scriptedMember{good, good}, "0", 0},
		"failures move on":       {[]scriptedMember{servFail, refused, broken, good}, "3", 0},
		"NXDOMAIN is an answer":  {[]scriptedMember{{code: dns.RcodeNameError}, good}, "0", 0},
		"bogus is an answer":     {[]scriptedMember{{code: dns.RcodeServerFailure, extended: 6}, good}, "0", 0},
		"most telling code":      {[]scriptedMember{broken, refused, servFail, refused}, "2", 0},
		"silence is passed":      {[]scriptedMember{silent, silent, good}, "2", 2 * step},
		"a slow answer counts":   {[]scriptedMember{{delay: time.Second}, silent}, "0", time.Second},
		"slow beats a failure":   {[]scriptedMember{{delay: time.Second}, servFail}, "0", time.Second},
		"all silent is time-out": {[]scriptedMember{silent, silent}, "", timeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var members []Transport
				for i, m := range c.members {
					m.name = string(rune('0' + i))
					members = append(members, m)
				}
				ctx, cancel := context.WithTimeout(t.Context(), timeout)
				defer cancel()
				var trace Trace
				started := time.Now()
				group := NewGroup(members, GroupOptions{})
				defer group.Close()
				_, err := group.Exchange(WithTrace(ctx, &trace), dnstest.PackQuery("a.test.", dns.TypeA))
				if trace.Upstream != c.want || time.Since(started) != c.after || errors.Is(err, context.DeadlineExceeded) != (c.want == "") {
					t.Errorf("member %q after %v, error %v; want %q after %v", trace.Upstream, time.Since(started), err, c.want, c.after)
				}
			})
		})
	}
}

func TestGroupSetsASilentUpstreamAsideUntilItIsBack(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
	first, second := openUpstream(t, server.URL(), Options{}), openUpstream(t, dnstest.Start(t, dnstest.UDP, nil).URL(), Options{})
	group := NewGroup([]Transport{first, second}, GroupOptions{Strategy: Ordered})
	wantEcho(t, group, "a.test.")
	dnstest.Eventually(t, "it is set aside", func() bool { return first.health.snapshot().state != Up })
	server.SetHandler(nil)
	dnstest.Eventually(t, "it answers again", func() bool {
		var trace Trace
		_, err := group.Exchange(WithTrace(t.Context(), &trace), dnstest.PackQuery("b.test.", dns.TypeA))
		return err == nil && trace.Upstream == server.URL()
	})
}

func TestGroupPassesOnTheProvisionalMarkOfTheWinnerOnly(t *testing.T) {
	plain, marked := scriptedMember{}, scriptedMember{provisional: true}
	failed, markedAndFailed := scriptedMember{code: -1}, scriptedMember{code: dns.RcodeServerFailure, provisional: true}
	for name, c := range map[string]struct {
		members  []Transport
		fallback Transport
		want     bool
	}{
		"only member":       {[]Transport{marked}, nil, true},
		"after a failure":   {[]Transport{failed, marked}, nil, true},
		"winner of a race":  {[]Transport{scriptedMember{delay: time.Second}, marked}, nil, true},
		"fallback":          {[]Transport{failed}, plain, true},
		"no members":        {nil, plain, false},
		"unmarked":          {[]Transport{plain}, marked, false},
		"marked error code": {[]Transport{markedAndFailed, scriptedMember{delay: msec}}, nil, false},
	} {
		for strategy, strategyName := range strategyNames {
			inBubble(t, name+"/"+strategyName, func(t *testing.T) {
				group := NewGroup(c.members, GroupOptions{Strategy: strategy, Fallback: c.fallback})
				defer group.Close()
				if got := traceOf(t, group).Provisional; got != c.want {
					t.Errorf("provisional is %v, want %v", got, c.want)
				}
			})
		}
	}
}

// markProvisional is a Transport around another, as a feature would write it.
type markProvisional struct{ Transport }

func (m markProvisional) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	reply, err := m.Transport.Exchange(ctx, query)
	if trace := ContextTrace(ctx); trace != nil && err == nil {
		trace.Provisional = true
	}
	return reply, err
}

func TestWrapperMarksAReplyProvisional(t *testing.T) {
	server := dnstest.Start(t, dnstest.UDP, nil)
	u := openUpstream(t, server.URL(), Options{})
	for name, tr := range map[string]Transport{
		"around an upstream": markProvisional{u},
		"around a group":     markProvisional{NewGroup([]Transport{u}, GroupOptions{})},
		"inside a group":     NewGroup([]Transport{markProvisional{u}}, GroupOptions{}),
	} {
		if got, want := traceOf(t, tr), (Trace{Upstream: server.URL(), Provisional: true}); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
		wantEcho(t, tr, "untraced.test.")
	}
}

func traceOf(t *testing.T, tr Transport) (trace Trace) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
	defer cancel()
	if _, err := tr.Exchange(WithTrace(ctx, &trace), dnstest.PackQuery("a.test.", dns.TypeA)); err != nil {
		t.Fatal(err)
	}
	return trace
}
