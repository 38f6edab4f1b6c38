package e2e

import (
	"net/http"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A laptop is the relay of a lab, at the default addresses.
type laptop struct {
	*reloadable
	t *testing.T
}

// follow starts a relay that follows the network and trusts the lab's upstream.
func (l *lab) follow(flags ...string) *laptop {
	l.t.Helper()
	return l.serve(append(flags, "--follow-network", "--upstream", upstreamURL)...)
}

func (l *lab) serve(flags ...string) *laptop {
	l.t.Helper()
	r := listening(l.t, dnsrelay(l.t, append([]string{"serve", "--admin", "127.0.0.1:8053", "--ca-file", dnstest.CAFile(l.t)}, flags...)...))
	return &laptop{&reloadable{relay: r, url: dashboardAttribute.FindStringSubmatch(r.waitLog(l.t, "dashboard", "url="))[1]}, l.t}
}

// lookUp returns the data of the last record and its TTL, or else the rcode.
func (r *laptop) lookUp(name string, qtype uint16) (result string, ttl uint32) {
	r.t.Helper()
	reply, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(dnstest.NewQuery(name, qtype), r.addr.String())
	if err != nil {
		r.t.Fatal(err)
	}
	if len(reply.Answer) == 0 {
		return dns.RcodeToString[reply.Rcode], 0
	}
	last := reply.Answer[len(reply.Answer)-1]
	return dns.Field(last, 1), last.Header().Ttl
}

// gets checks the address of a name, or its rcode.
func (r *laptop) gets(name, want string) {
	r.t.Helper()
	r.getsType(name, dns.TypeA, want)
}

func (r *laptop) getsType(name string, qtype uint16, want string) {
	r.t.Helper()
	if got, _ := r.lookUp(name, qtype); got != want {
		r.t.Errorf("%s %s: got %s, want %s", name, dns.Type(qtype), got, want)
	}
}

// getsProvisionally checks that a name has the network's address, for a few seconds.
func (r *laptop) getsProvisionally(name string) {
	r.t.Helper()
	if got, ttl := r.lookUp(name, dns.TypeA); got != webIP || ttl > 10 {
		r.t.Errorf("%s: got %s with TTL %d, want %s for a few seconds", name, got, ttl, webIP)
	}
}

func (r *laptop) network() api.Network {
	r.t.Helper()
	var status api.Status
	if code := r.call(r.t, http.MethodGet, "/api/v1/status", &status); code != http.StatusOK || status.Network == nil {
		r.t.Fatalf("HTTP status %d, and the network is %v", code, status.Network)
	}
	return *status.Network
}

func (r *laptop) awaitState(state string) {
	r.t.Helper()
	dnstest.Eventually(r.t, "the state is "+state, func() bool { return r.network().State == state })
}

// awaitDomain waits until queries go by a link with that domain. The log says so
// afterwards, whereas the status may say so a moment before.
func (r *laptop) awaitDomain(domain string) {
	r.t.Helper()
	r.waitLog(r.t, "following a link", domain)
}

// run checks that a command succeeds, and prints all of parts in one line.
func (r *laptop) run(args []string, parts ...string) {
	r.t.Helper()
	if p := dnsrelay(r.t, args...); p.wait(r.t) != 0 || len(p.stdout.lines(parts...)) == 0 {
		r.t.Errorf("%q failed, or printed no line with %q", args, parts)
	}
}
