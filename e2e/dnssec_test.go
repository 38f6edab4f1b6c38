package e2e

import (
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnssec/dnssectest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestDNSSEC(t *testing.T) {
	t.Parallel()
	signed := dnssectest.Start(t)
	validating := func(t *testing.T, upstream *dnstest.Server, flags ...string) *relay {
		t.Helper()
		return serve(t, upstream.URL(), append(flags, "--dnssec", "validate", "--trust-anchor", signed.AnchorFile)...)
	}
	honest := dnstest.Start(t, dnstest.UDP, signed.Proxy())
	unbound := signed.StartUnbound(honest.Addr())
	forging := signed.Proxy(dnssectest.Each(func(a *dns.A) { a.A = net.IPv4(203, 0, 113, 66) }), func(m *dns.Msg) { m.AuthenticatedData = true })
	const www = "www.bank.nsec. A +do"
	truth := dnssectest.Ask(t, unbound.Addr, www)
	if !truth.AuthenticatedData {
		t.Fatalf("Unbound says %s", truth)
	}

	t.Run("agrees with Unbound", func(t *testing.T) {
		r := validating(t, honest)
		for _, flags := range []string{" +cd +do", " +do", " +ad", "", " +do"} { // the last is from the cache
			for _, question := range dnssectest.Questions() {
				if name, ok := strings.CutSuffix(question, " A"); ok && dns.CountLabel(name) == 1 {
					continue // a private name, which is not validated
				}
				question += flags
				dnssectest.Compare(t, question, dnssectest.Ask(t, r.addr, question), dnssectest.Ask(t, unbound.Addr, question))
			}
		}
	})

	t.Run("forged data reaches only a client that sets CD", func(t *testing.T) {
		r := validating(t, dnstest.Start(t, dnstest.UDP, forging))
		for range 2 {
			if got := dnssectest.Ask(t, r.addr, www+" +cd"); got.AuthenticatedData || !strings.Contains(got.Data, "203.0.113.66") {
				t.Errorf("with CD, got %s", got)
			}
			if got := dnssectest.Ask(t, r.addr, www); got.Rcode != dns.RcodeServerFailure {
				t.Errorf("without CD, got %s", got)
			}
		}
	})

	t.Run("says why", func(t *testing.T) {
		r := validating(t, honest)
		for zone, code := range map[string]uint16{
			"expired": dns.ExtendedErrorCodeSignatureExpired, "future": dns.ExtendedErrorCodeSignatureNotYetValid,
			"wrongds": dns.ExtendedErrorCodeDNSKEYMissing, "lost": dns.ExtendedErrorCodeDNSKEYMissing,
			"ed448": dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm, "digest5": dns.ExtendedErrorCodeUnsupportedDSDigestType,
			"iter151": dns.ExtendedErrorCodeUnsupportedNSEC3IterValue,
		} {
			got := dnssectest.Ask(t, r.addr, "nope."+zone+".nsec. A +do")
			if !slices.ContainsFunc(got.IsEdns0().Option, func(o dns.EDNS0) bool {
				e, ok := o.(*dns.EDNS0_EDE)
				return ok && e.InfoCode == code
			}) {
				t.Errorf("no Extended Error %d in\n%s", code, got.Msg)
			}
		}
	})

	t.Run("a good upstream makes up for a bogus one", func(t *testing.T) {
		for name, handler := range map[string]dnstest.Handler{"forges": forging, "strips": signed.Proxy(dnssectest.Drop(dns.TypeRRSIG))} {
			bad := dnstest.Start(t, dnstest.UDP, handler)
			r := validating(t, bad, "--upstream", honest.URL())
			if got := dnssectest.Ask(t, r.addr, www); got.String() != truth.String() || bad.Stats().Queries == 0 {
				t.Errorf("after %d queries to an upstream that %s, got %s", bad.Stats().Queries, name, got)
			}
		}
	})

	t.Run("one round trip", func(t *testing.T) {
		upstream := dnstest.Start(t, dnstest.TCP, nil)
		r := validating(t, upstream)
		for _, step := range []struct {
			what, name string
			queries    int
			secure     bool
		}{
			{"a cold start", "www.bank.nsec.", 6, true},
			{"a new signed domain", "www.hashed.nsec.", 3, true},
			{"a new unsigned domain", "www.unsigned.nsec.", 3, false},
			{"a second signed name", "alias.hashed.nsec.", 1, true},
			{"a second unsigned name", "alias.unsigned.nsec.", 1, false},
			{"a new top-level domain", "www.signed.optout.", 5, true},
			{"a new domain under opt-out", "www.unsigned.optout.", 3, false},
		} {
			before := upstream.Stats().Queries
			upstream.SetHandler(delayUntil(step.queries, signed.Proxy()))
			got := dnssectest.Ask(t, r.addr, step.name+" A +do")
			if sent := upstream.Stats().Queries - before; got.Failed() || got.AuthenticatedData != step.secure || sent != step.queries {
				t.Fatalf("%s: got %s after %d queries, want an answer after %d at once", step.what, got, sent, step.queries)
			}
		}
	})
}

// delayUntil holds back every reply until n queries are waiting. A client that
// gets its answer with n has thus needed one round trip, however slow the machine.
func delayUntil(n int, h dnstest.Handler) dnstest.Handler {
	var mu sync.Mutex
	release := make(chan struct{})
	return dnstest.All(func(*dnstest.Query) {
		mu.Lock()
		defer mu.Unlock()
		if n--; n == 0 {
			close(release)
		}
	}, dnstest.Hold(release, h))
}
