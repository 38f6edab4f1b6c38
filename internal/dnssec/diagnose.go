package dnssec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// problemMemory is how long a problem is remembered, and is not logged again.
const problemMemory = 10 * time.Minute

// A Cause is a reason for bogus answers that lies here rather than with a zone.
type Cause string

// The causes.
const (
	Strips     Cause = "strips"      // an upstream drops DNSSEC records
	Filters    Cause = "filters"     // an upstream makes up answers for the names that it blocks
	WrongClock Cause = "wrong-clock" // signatures are not valid by this machine's time
)

// Remedy says what to do about c, in a sentence without its capital and its last dot.
func (c Cause) Remedy() string {
	return map[Cause]string{
		Strips:     "use an upstream that passes them on",
		Filters:    "the names that it blocks fail as bogus; to avoid that, use an upstream that does not filter, and --blocklist",
		WrongClock: "set the clock",
	}[c]
}

// A Problem is a cause that has made validation fail.
type Problem struct {
	Cause    Cause
	Upstream string // empty for WrongClock
	Text     string // a sentence without its last dot, and without any name that was asked
	Last     time.Time
}

// diagnose returns the text of a verdict, led by its likely cause if that is a [Problem].
func (s *step) diagnose(ctx context.Context, name wire.Name, verdict *bogusError) string {
	p := s.problemBehind(verdict)
	if a := s.anchorOf(name); a != nil && verdict.unsigned && !verdict.atAnchor {
		// The zone may have lost its signatures. A trust anchor's are sure to be there.
		if m, err := s.newRun(ctx, s.fetcher).await(a.zone, typeDNSKEY); err == nil && !m.hasSignatures() {
			p = s.problemBehind(&bogusError{upstream: m.upstream, unsigned: true, atAnchor: true})
		}
	}
	if p == nil {
		return verdict.text
	}
	s.problems.note(*p)
	return p.Text + ": " + verdict.text
}

func (v *Validator) problemBehind(verdict *bogusError) *Problem {
	p := &Problem{Upstream: verdict.upstream, Last: v.now()}
	switch name := upstreamName(verdict.upstream); {
	case v.isClockBehind(verdict), verdict.atAnchor && verdict.code == dns.ExtendedErrorCodeSignatureExpired:
		p.Cause, p.Upstream, p.Text = WrongClock, "", "this machine's clock, at "+v.now().UTC().Format(time.RFC3339)+", seems wrong"
	case verdict.atAnchor && verdict.unsigned:
		p.Cause, p.Text = Strips, name+" strips DNSSEC records"
	case verdict.filtered:
		p.Cause, p.Text = Filters, name+" seems to filter names"
	default:
		return nil
	}
	return p
}

func upstreamName(upstream string) string { return cmp.Or(upstream, "the upstream") }

// looksFiltered reports whether m is what a resolver makes up for a name that it blocks.
func looksFiltered(m *message) bool {
	if ede.IsBlock(m.errors) {
		return true
	}
	for _, set := range m.answer {
		if len(set.sigs) == 0 && len(set.records) > 0 && (set.typ == wire.TypeA || set.typ == wire.TypeAAAA) {
			addr, _ := netip.AddrFromSlice(set.records[0].sent)
			return addrclass.IsRebindTarget(addr)
		}
	}
	return m.rcode == wire.NXDomain && !slices.ContainsFunc(m.authority, func(s *rrset) bool { return len(s.sigs) > 0 })
}

// Problems returns those of the last ten minutes.
func (v *Validator) Problems() []Problem { return v.problems.recent(v.now()) }

// Check tells whether answers from one upstream can be validated, by fetching the keys of
// the first trust anchor anew. With an error it returns its cause, if that is known.
func (v *Validator) Check(ctx context.Context, upstream transport.Transport) (Cause, error) {
	a := v.anchors.byZone[string(v.anchors.zones()[0])]
	r := v.newRun(ctx, newFetcher(upstream))
	_, err := r.trustAnchor(a)
	if verdict, ok := errors.AsType[*bogusError](err); ok {
		if p := v.problemBehind(verdict); p != nil {
			return p.Cause, fmt.Errorf("%s: %w", p.Text, err)
		}
	}
	return "", err
}

// A problemLog has one entry for each cause and upstream.
type problemLog struct {
	log *slog.Logger

	mu      sync.Mutex
	entries []loggedProblem
}

type loggedProblem struct {
	Problem
	logged time.Time
}

func (l *problemLog) note(p Problem) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = slices.DeleteFunc(l.entries, func(e loggedProblem) bool { return p.Last.Sub(e.logged).Abs() > problemMemory })
	if i := slices.IndexFunc(l.entries, func(e loggedProblem) bool { return e.Cause == p.Cause && e.Upstream == p.Upstream }); i >= 0 {
		l.entries[i].Problem = p
		return
	}
	l.entries = append(l.entries, loggedProblem{p, p.Last})
	l.log.Warn("DNSSEC validation fails", "cause", p.Text)
}

func (l *problemLog) recent(now time.Time) (problems []Problem) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if now.Sub(e.Last).Abs() <= problemMemory {
			problems = append(problems, e.Problem)
		}
	}
	return problems
}
