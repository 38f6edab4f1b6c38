package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A client is a program that takes dig's arguments and prints as it does.
type client string

const (
	dig  client = "dig"
	kdig client = "kdig"
)

func eachClient(t *testing.T, test func(*testing.T, client)) {
	t.Helper()
	for _, c := range []client{dig, kdig} {
		t.Run(string(c), func(t *testing.T) { test(t, c) })
	}
}

// A reply is what a client made of an answer.
type reply struct {
	text              string
	status            string
	flags             []string
	answer, authority []dns.RR
}

// ask sends one query. A lost or malformed reply fails the test.
func (c client) ask(t *testing.T, server netip.AddrPort, name string, qtype uint16, options ...string) reply {
	t.Helper()
	return readReply(t, c.begin(t, server, name, qtype, options...))
}

// begin is the first half of ask, and readReply the second.
func (c client) begin(t *testing.T, server netip.AddrPort, name string, qtype uint16, options ...string) *process {
	t.Helper()
	args := []string{
		"@" + server.Addr().String(), "-p", fmt.Sprint(server.Port()),
		"-q", name, "-t", fmt.Sprint("TYPE", qtype), "+retry=0", "+time=15",
	}
	return launch(t, dnstest.Program(t, string(c)), append(args, options...)...)
}

var (
	headerLines = regexp.MustCompile(`status: (\w+).*\n;; [Ff]lags:([a-z ]*);`)
	complaint   = regexp.MustCompile(`(?i)malformed|mismatch|bad packet|extra bytes|trailing|different`)
)

func readReply(t *testing.T, p *process) reply {
	t.Helper()
	status := p.wait(t)
	r := reply{text: strings.ReplaceAll(p.stdout.String(), "\r", "")}
	header := headerLines.FindStringSubmatch(r.text)
	if status != 0 || header == nil || complaint.MatchString(r.text+p.stderr.String()) {
		t.Fatalf("the client got no sound reply, and exited with %d", status)
	}
	r.status, r.flags = header[1], strings.Fields(header[2])
	r.answer, r.authority = section(t, r.text, "ANSWER"), section(t, r.text, "AUTHORITY")
	return r
}

func section(t *testing.T, text, name string) []dns.RR {
	t.Helper()
	_, text, _ = strings.Cut(text, ";; "+name+" SECTION:\n")
	text, _, _ = strings.Cut(text, "\n\n")
	var records []dns.RR
	for line := range strings.Lines(text) {
		rr, err := dns.NewRR(line)
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, rr)
	}
	return records
}

// want checks the status and the whole answer section, order and TTLs aside.
func (r reply) want(t *testing.T, status string, answers ...string) {
	t.Helper()
	var want []dns.RR
	for _, text := range answers {
		want = append(want, dnstest.RR(text))
	}
	if got, want := canonical(r.answer), canonical(want); r.status != status || !slices.Equal(got, want) {
		t.Fatalf("got %s %q, want %s %q", r.status, got, status, want)
	}
	if !slices.Contains(r.flags, "ra") {
		t.Errorf("flags %q lack ra", r.flags)
	}
}

func canonical(records []dns.RR) []string {
	var lines []string
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Ttl = 0
		lines = append(lines, strings.ToLower(rr.String()))
	}
	slices.Sort(lines)
	return lines
}

// wantNegative checks for an empty answer that comes with an SOA.
func (r reply) wantNegative(t *testing.T, status string) {
	t.Helper()
	r.want(t, status)
	if len(r.authority) != 1 || r.authority[0].Header().Rrtype != dns.TypeSOA {
		t.Errorf("authority = %v, want an SOA", r.authority)
	}
}

// wantText checks that the client printed something that matches pattern.
func (r reply) wantText(t *testing.T, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).MatchString(r.text) {
		t.Errorf("the client printed nothing like %q", pattern)
	}
}
