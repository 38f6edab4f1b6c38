package doctor

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/internal/policy"
)

// checkValidation tells whether the answers of m, which has given one, can be validated.
func (e *exam) checkValidation(ctx context.Context, m member, first *answer) Finding {
	opts, err := policy.ValidatorOptions(e.Config)
	if err != nil { // the check of the settings reports it
		return okf("%s answers, in %s; DNSSEC was not tried.", m, first.roundTrip())
	}
	to, err := e.open(m)
	if err != nil {
		return failf(e.withSettings("doctor"), "%s fails: %v.", m, err)
	}
	defer to.Close()

	validator := dnssec.New(opts)
	bounded, cancel := context.WithTimeout(ctx, e.timeout())
	defer cancel()
	switch cause, err := validator.Check(bounded, to); {
	case cause != "":
		return failf(e.validationFix(cause), "Answers from %s cannot be validated: %v; %s.", m, err, cause.Remedy())
	case err != nil:
		return failf(e.withSettings("doctor"), "Answers from %s cannot be validated: %v. Check the trust anchor, or name another upstream, and try again.", m, err)
	}

	// A filter shows only in a name that it blocks, but some make up the answer for all that do not exist.
	a := ask(ctx, validator.Wrap(to, nil), unique(m.zone), e.timeout())
	if problems := validator.Problems(); len(problems) > 0 {
		p := problems[0]
		return warnf(e.validationFix(p.Cause), "Some answers from %s cannot be validated: %s; %s.", m, p.Text, p.Cause.Remedy())
	}
	if !a.answered() {
		return warnf(e.withSettings("doctor"), "%s passes the trust anchor's keys on, but a name under %s fails validation: %s.", m, m.zone, a.problem())
	}
	return okf("%s answers, in %s, and passes DNSSEC records on.", m, first.roundTrip())
}

// checkRunningValidator tells what has lately made the running relay's validation fail. d may be nil.
func (e *exam) checkRunningValidator(d *api.DNSSEC) (findings []Finding) {
	if d == nil {
		return nil
	}
	for _, p := range d.Problems {
		findings = append(findings, warnf(e.validationFix(dnssec.Cause(p.Cause)),
			"DNSSEC validation last failed in the relay at %s: %s; %s.", p.Last.Local().Format(time.TimeOnly), p.Text, p.Remedy))
	}
	return findings
}

func (e *exam) validationFix(cause dnssec.Cause) string {
	if cause == dnssec.WrongClock {
		return e.clockCommand()
	}
	return e.command("query", publicZones[0].String(), "--dnssec", "validate", "--upstream", "OTHER-UPSTREAM")
}
