package dnssec_test

import (
	"context"
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	lab "github.com/dnsrelay/dnsrelay/internal/dnssec/dnssectest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

var tamperings = flag.Int("tamperings", 600, "how many random tamperings to compare with Unbound")

// A comparison has our validator and Unbound behind one proxy.
type comparison struct {
	*lab.Lab
	proxy    *dnstest.Server
	upstream transport.Transport
	anchors  dnssec.Anchors
	ours     transport.Transport
	unbound  lab.Unbound
	honest   lab.Unbound // behind a proxy that never tampers
}

func TestAgainstUnbound(t *testing.T) {
	l := lab.Start(t)
	honest := l.StartUnbound(dnstest.Start(t, dnstest.UDP, l.Proxy()).Addr())
	// The parts run at once, whatever the processors: Unbound pauses over replies with many signatures.
	var parts sync.WaitGroup
	defer parts.Wait()
	run := func(name string, test func(*comparison, *testing.T)) {
		c := newComparison(t, l, honest)
		parts.Go(func() { t.Run(name, func(t *testing.T) { test(c, t) }) })
	}
	named := func(name string, cases []tampering) {
		run(name, func(c *comparison, t *testing.T) { c.testNamed(t, cases) })
	}
	run("plain", (*comparison).testPlain)
	run("random", (*comparison).testRandom)
	named("zones", tamperingsAcrossZones(l))
	for _, zone := range lab.Denials {
		named("answers in "+zone, tamperingsOfAnswers(l, zone))
		named("denials in "+zone, tamperingsOfDenials(l, zone))
		named("chains from "+zone, tamperingsOfChains(l, zone))
	}
}

func newComparison(t *testing.T, l *lab.Lab, honest lab.Unbound) *comparison {
	t.Helper()
	c := &comparison{Lab: l, honest: honest, proxy: dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, NoHistory: true})}
	c.unbound = l.StartUnbound(c.proxy.Addr())
	addr, err := transport.ParseAddress("tcp://" + c.proxy.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	if c.upstream, err = transport.New(addr, transport.Options{}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.upstream.Close() })
	if c.anchors, err = dnssec.ReadAnchors(l.AnchorFile); err != nil {
		t.Fatal(err)
	}
	return c
}

// reset empties both validators' caches, and has the proxy tamper from now on.
func (c *comparison) reset(t *testing.T, tampers ...lab.Tamper) {
	t.Helper()
	c.proxy.SetHandler(c.Proxy(tampers...))
	c.unbound.Forget(t)
	c.ours = dnssec.New(dnssec.Options{Anchors: c.anchors}).Wrap(c.upstream, nil)
}

func (c *comparison) ask(t *testing.T, question string) (ours, unbound lab.Verdict) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
	defer cancel()
	query := lab.Query(question)
	reply, err := c.ours.Exchange(ctx, query)
	if err != nil {
		reply = dnstest.Pack(new(dns.Msg).SetRcode(dnstest.Unpack(query), dns.RcodeServerFailure))
	}
	return lab.Read(t, reply), lab.Ask(t, c.unbound.Addr, question)
}

func (c *comparison) testPlain(t *testing.T) {
	counts := map[string]int{}
	for _, flags := range []string{" +do", " +ad", "", " +cd", " +cd +do"} {
		c.reset(t)
		for _, question := range lab.Questions() {
			if flags == " +do" { // the other rounds keep their keys
				c.reset(t)
			}
			ours, unbound := c.ask(t, question+flags)
			lab.Compare(t, question+flags, ours, unbound)
			counts[strings.Fields(ours.String())[0]]++
		}
	}
	if t.Log(counts); counts["secure"] == 0 || counts["insecure"] == 0 || counts["failed"] == 0 {
		t.Error("a kind of verdict never came up")
	}
}

// checkSafe fails if tampering has got wrong data past us that is signed, or that Unbound
// stops, or has made secure data insecure. It returns how the verdicts differ otherwise.
func (c *comparison) checkSafe(t *testing.T, what, question string, ours, unbound lab.Verdict) (difference string) {
	t.Helper()
	truth := lab.Ask(t, c.honest.Addr, question)
	for _, rr := range slices.Concat(ours.Answer, ours.Ns) {
		if ours.AuthenticatedData && rr.Header().Ttl > 3600 {
			t.Errorf("%s: %s has more than its original TTL", what, rr)
		}
	}
	switch {
	case ours.AuthenticatedData && ours.String() != truth.String():
	case ours.String() == unbound.String():
		return ""
	case ours.Failed():
		return "stricter"
	case ours.String() == truth.String():
		return "right"
	case !truth.AuthenticatedData && !unbound.AuthenticatedData && !unbound.Failed():
		return "unsigned"
	}
	t.Errorf("%s\n   ours: %s\nUnbound: %s\n  truth: %s", what, ours, unbound, truth)
	return "lax"
}

func (c *comparison) testRandom(t *testing.T) {
	// ANY has no one true answer.
	questions := slices.DeleteFunc(lab.Questions(), func(q string) bool { return lab.Differs(q) || strings.HasSuffix(q, " ANY") })
	counts := map[string]int{}
	for seed := range uint64(*tamperings) {
		rng := rand.New(rand.NewPCG(seed, 1))
		i := rng.IntN(len(questions))
		question, target := questions[i]+" +do", questions[i]
		if name := strings.Fields(target)[0]; rng.IntN(3) == 0 && name != "." { // a link of its chain
			starts := dns.Split(name)
			target = name[starts[rng.IntN(len(starts))]:] + []string{" DS", " DNSKEY"}[rng.IntN(2)]
		}
		what := question + ": in " + target
		var tampers []lab.Tamper
		for range 1 + rng.IntN(2) {
			nearby := questions[(i+len(questions)+rng.IntN(21)-10)%len(questions)]
			does, tamper := c.Random(rng.Uint64(), nearby)
			what, tampers = what+", "+does, append(tampers, tamper)
		}
		c.reset(t, lab.On(target, tampers...))
		ours, unbound := c.ask(t, question)
		difference := c.checkSafe(t, what, question, ours, unbound)
		if counts[difference]++; difference != "" {
			t.Logf("%s: %s: %.17s, and Unbound %.17s", difference, what, ours, unbound)
		}
	}
	t.Logf("differences: %v", counts)
}
