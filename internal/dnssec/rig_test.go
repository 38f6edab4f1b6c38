package dnssec

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

const queryTimeout = 5 * time.Second

// A rig is a validator in front of test upstreams. Its options count until the first query.
type rig struct {
	*testing.T
	zones     hierarchy
	upstream  *testUpstream
	spares    []*testUpstream
	options   Options
	skew      time.Duration // of the validator's clock
	validator *Validator
	transport transport.Transport
}

// withRig runs a subtest in a bubble, whose clock the validator sees as starting today.
func withRig(t *testing.T, name string, test func(*rig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			zones, start := newHierarchy(), time.Now()
			r := &rig{T: t, zones: zones, upstream: &testUpstream{zones: zones, name: "first"}}
			r.options = Options{
				Anchors: mustAnchors(t, zones["."].key.anchor()), Built: today.Add(-time.Hour),
				Now: func() time.Time { return today.Add(time.Since(start) + r.skew) },
			}
			test(r)
			time.Sleep(time.Minute) // for the fetches that nothing waited for
		})
	})
}

func (r *rig) others(without []string) transport.Transport {
	for _, u := range r.spares {
		if !slices.Contains(without, u.name) {
			return u
		}
	}
	return nil
}

// An outcome is a reply, and its verdict: secure, insecure, bogus or outage.
type outcome struct {
	dns.Msg
	verdict string
	why     dns.EDNS0_EDE
	trace   transport.Trace
}

func exchange(t transport.Transport, question string) (o outcome) {
	name, typ, _ := strings.Cut(question, " ")
	ctx, cancel := context.WithTimeout(transport.WithTrace(context.Background(), &o.trace), queryTimeout)
	defer cancel()
	reply, err := t.Exchange(ctx, dnstest.Pack(dnstest.NewQuery(name, dns.StringToType[typ]).SetEdns0(1232, true)))
	if err == nil {
		err = o.Unpack(reply)
	}
	switch {
	case err != nil:
		o.verdict, o.why.ExtraText = "outage", err.Error()
		return o
	case o.Rcode == dns.RcodeServerFailure:
		o.verdict = "bogus"
	case o.AuthenticatedData:
		o.verdict = "secure"
	default:
		o.verdict = "insecure"
	}
	for _, option := range o.IsEdns0().Option {
		if why, ok := option.(*dns.EDNS0_EDE); ok {
			o.why = *why
		}
	}
	return o
}

// want asks a question, and checks the verdict and the words that explain it.
func (r *rig) want(question, verdict string, words ...string) outcome {
	r.Helper()
	if r.validator == nil {
		r.validator = New(r.options)
		r.transport = r.validator.Wrap(r.upstream, r.others)
	}
	o := exchange(r.transport, question)
	synctest.Wait()
	if o.verdict != verdict || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(o.why.ExtraText, w) }) {
		r.Fatalf("%s is %s (%s), want %s %q", question, o.verdict, o.why.ExtraText, verdict, words)
	}
	return o
}

func (r *rig) wantAsked(suffix string, want int) {
	r.Helper()
	if got := r.upstream.count(suffix); got != want {
		r.Errorf("%d questions end in %q, want %d: %q", got, suffix, want, r.upstream.asked)
	}
}
