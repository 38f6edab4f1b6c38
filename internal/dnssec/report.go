package dnssec

import (
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A Report is the chain of trust of one exchange, from the anchor down. It leaves out
// the keys that the Validator knew already.
type Report struct{ Steps []Step }

// A Step is one RRset or denial on the chain.
type Step struct {
	Subject string `json:"subject"` // such as "example.com DS"; empty where the chain breaks
	Status  string `json:"status"`  // secure, insecure, bogus, or failed for an outage
	Detail  string `json:"detail"`
}

type reportKey struct{}

// WithReport returns a context with which an exchange fills in report. It serves one at a time.
func WithReport(ctx context.Context, report *Report) context.Context {
	return context.WithValue(ctx, reportKey{}, report)
}

// reportOf returns nil without a report, on which the methods below do nothing.
func reportOf(ctx context.Context) *Report {
	report, _ := ctx.Value(reportKey{}).(*Report)
	return report
}

func (r *Report) addRRset(set *rrset, found finding) {
	if r != nil {
		r.add(set.String(), "", found)
	}
}

func (r *Report) addDenial(name wire.Name, t wire.Type, rcode wire.Rcode, found finding) {
	if r == nil {
		return
	}
	what := "no such record; "
	if rcode == wire.NXDomain {
		what = "no such name; "
	}
	r.add(name.String()+" "+dns.Type(t).String(), what, found)
}

// addLink tells of a name that starts no signed zone.
func (r *Report) addLink(l *link, found finding) {
	switch {
	case r == nil:
	case l.kind == insecure:
		found.insecure = l
		r.add(l.name.String()+" DS", "", found)
	default:
		r.add(l.name.String()+" DS", "no zone starts here; ", found)
	}
}

func (r *Report) add(subject, lead string, found finding) {
	step := Step{Subject: subject, Status: "insecure"}
	switch l := found.insecure; {
	case l == nil:
		step.Status, step.Detail = "secure", fmt.Sprintf("signed by key %d of %s", found.keyTag, found.zone)
	case l == unanchored.insecure:
		step.Detail = "it is exempt, or under no trust anchor"
	case l.why.Text != "":
		step.Detail = l.why.Text
	case found.zone != nil:
		step.Detail = fmt.Sprintf("key %d of %s signs that %s need not be signed", found.keyTag, found.zone, l.name)
	default:
		step.Detail = l.name.String() + " is not signed"
	}
	step.Detail = lead + step.Detail
	r.Steps = append(r.Steps, step)
}

func (r *Report) addFailure(err error) {
	if r == nil || err == nil {
		return
	}
	step := Step{Status: "failed", Detail: err.Error()}
	if verdict, ok := errors.AsType[*bogusError](err); ok {
		step.Status, step.Detail = "bogus", verdict.text+", as "+upstreamName(verdict.upstream)+" gives it"
	}
	r.Steps = append(r.Steps, step)
}
