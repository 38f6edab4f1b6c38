package inspect

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Validation is this program's own verdict on a reply, and how it came to it.
type Validation struct {
	Verdict resolver.Security
	Chain   []dnssec.Step
}

// askValidating is ask for an upstream that may have a validator in it, which knows no keys yet.
func askValidating(ctx context.Context, upstream transport.Transport, timeout time.Duration, q wire.Question) (Reply, error) {
	var report dnssec.Report
	reply, err := ask(dnssec.WithReport(ctx, &report), upstream, timeout, q)
	reply.Validation = &Validation{Chain: report.Steps}
	var response wire.Response
	switch {
	case err != nil || !reply.checked || response.Parse(reply.Message) != nil:
	case response.Authentic():
		reply.Validation.Verdict = resolver.Secure
	case response.Rcode().IsAnswer():
		reply.Validation.Verdict = resolver.Insecure
	case ede.IsBogus(response.ExtendedErrors()):
		reply.Validation.Verdict = resolver.Bogus
	}
	return reply, err
}
