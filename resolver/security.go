package resolver

import "github.com/dnsrelay/dnsrelay/internal/netx/ede"

// A Security is the verdict of DNSSEC validation on an answer (RFC 4035, section 4.3).
type Security uint8

// The verdicts.
const (
	Unvalidated Security = iota // validation is off or does not apply, or there was no answer to judge
	Secure                      // signatures lead to it from a trust anchor
	Insecure                    // it need not be signed
	Bogus                       // it should be signed and is not, or not rightly
)

// String returns the verdict's name in lower case, or "" for Unvalidated.
func (s Security) String() string {
	if s > Bogus {
		return ""
	}
	return [...]string{Secure: "secure", Insecure: "insecure", Bogus: "bogus"}[s]
}

func (s *snapshot) validates(rt *route) bool { return s.Validating && rt.isDefault() }

// security reads the verdict off a reply's result, so that the cache need not hold it.
func (c *call) security(res result) Security {
	switch {
	case !c.opts.validates(c.route) || c.question.CD || res.outcome == Blocked:
		return Unvalidated
	case res.answer.Authentic():
		return Secure
	case res.answer.Rcode().IsAnswer():
		return Insecure
	case ede.IsBogus(res.answer.ExtendedErrors()):
		return Bogus
	}
	return Unvalidated
}
