package doctor

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestValidationIsTriedOnEachUpstream(t *testing.T) {
	const address = "@ 60 A 192.0.2.1"
	root := dnstest.NewSignedRoot(t)
	early, late := *root, *root
	early.Ahead, late.Ahead = 48*time.Hour, -48*time.Hour
	good := root.Answer(address)
	filters := func(q *dnstest.Query) {
		if q.Msg.Question[0].Qtype == dns.TypeA {
			dnstest.Answer("@ 60 A 0.0.0.0")(q)
		} else {
			good(q)
		}
	}
	for name, c := range map[string]struct {
		handler dnstest.Handler
		level   Level
		parts   []string
	}{
		"good":         {good, OK, []string{"passes DNSSEC records on"}},
		"strips":       {dnstest.Strip(good), Failure, []string{"strips DNSSEC records", "use an upstream"}},
		"filters":      {filters, Warning, []string{"filter names", "--blocklist"}},
		"clock behind": {early.Answer(address), Failure, []string{"clock", "timedatectl"}},
		"clock ahead":  {late.Answer(address), Failure, []string{"clock", "timedatectl"}},
		"other keys":   {dnstest.NewSignedRoot(t).Answer(address), Failure, []string{"Check the trust anchor"}},
	} {
		t.Run(name, func(t *testing.T) {
			upstream := dnstest.Start(t, dnstest.UDP, c.handler).URL()
			opts := options(t, "listen", freeAddr(t), "upstream", upstream, "dnssec", "validate", "trust-anchor", root.Anchor)
			want(t, Run(t.Context(), opts), "upstream", c.level, c.parts...)
		})
	}
}

func TestAFallbackThatStripsIsAWarningAndARouteIsNotTried(t *testing.T) {
	root := dnstest.NewSignedRoot(t)
	good, stripping := dnstest.Start(t, dnstest.UDP, root.Answer()).URL(), dnstest.Start(t, dnstest.UDP, dnstest.Strip(root.Answer())).URL()
	findings := Run(t.Context(), withRelay(t, "upstream", good, "fallback", stripping, "upstream", "[/corp.example/]"+stripping,
		"dnssec", "validate", "trust-anchor", root.Anchor))
	want(t, findings, "upstream", Warning, "(fallback)", "strips")
	want(t, findings, "upstream", OK, "route for corp.example")
	want(t, findings, "relay", OK, "a relayed name")
	for _, f := range findings {
		if f.Level == Failure {
			t.Errorf("%+v", f)
		}
	}
}

func TestTheRunningValidatorsProblemsAreWarnings(t *testing.T) {
	e := &exam{api: func() *relayAPI { return nil }, Options: options(t)}
	e.ServiceStatus = &api.Status{DNSSEC: &api.DNSSEC{Problems: []api.DNSSECProblem{{Cause: "filters", Text: "the cause", Remedy: "the remedy"}}}}
	want(t, e.checkRunningSettings(), "", Warning, "the cause", "the remedy")
}

func TestUnusedAndBrokenDNSSECSettings(t *testing.T) {
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL()
	pairs := []string{"listen", freeAddr(t), "upstream", upstream, "trust-anchor", t.TempDir() + "/missing", "dnssec-insecure", "example"}
	findings := Run(t.Context(), options(t, pairs...))
	want(t, findings, "config", Warning, "--trust-anchor has no effect")
	want(t, findings, "config", Warning, "--dnssec-insecure has no effect")
	findings = Run(t.Context(), options(t, append(pairs, "dnssec", "validate")...))
	want(t, findings, "config", Failure, "--trust-anchor", "missing")
	want(t, findings, "upstream", OK, "DNSSEC was not tried")
}

func TestALoopIsFoundWhileValidating(t *testing.T) {
	router := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
	opts := withRelay(t, "upstream", router.URL(), "timeout", "500ms", "admin", freeAddr(t), "dnssec", "validate")
	forwardTo(t, router, opts)
	want(t, Run(t.Context(), opts), "loop", Failure)
}
