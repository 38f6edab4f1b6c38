package inspect

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Reply is a response, with who gave it and how fast.
type Reply struct {
	Message  []byte
	Server   string
	Duration time.Duration
	checked  bool // see [transport.Trace.Validated]
	// Validation is nil unless this program was to validate. It may come with an error.
	Validation *Validation
}

// AskRelay puts q to the relay at the first plain address of the settings, or else the first.
func AskRelay(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	return askRelay(ctx, cfg, log, q, nil)
}

// ValidateRelay is [AskRelay] for a client that validates by itself.
func ValidateRelay(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	opts, err := policy.ValidatorOptions(cfg)
	if err != nil {
		return Reply{}, err
	}
	return askRelay(ctx, cfg, log, q, dnssec.New(opts))
}

func askRelay(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question, validator *dnssec.Validator) (Reply, error) {
	addr := EasiestListener(cfg.Listen)
	target := Target(addr)
	if addr.AddrPort().Port() == 0 {
		return Reply{}, &config.Error{Place: "listen", Cause: errors.New("port 0 cannot be asked; give the port from the relay's log")}
	}
	relay, err := OpenListener(cfg, addr, transport.Options{OnPacket: log.UpstreamPacketHook()})
	if err != nil {
		return Reply{}, err
	}
	defer relay.Close()
	// Wait longer than the relay does, since its SERVFAIL says why it timed out.
	timeout := cfg.Timeout + config.ReplyGrace
	var reply Reply
	if validator == nil {
		reply, err = ask(ctx, relay, timeout, q)
	} else if reply, err = askValidating(ctx, validator.Wrap(relay, nil), timeout, q); len(reply.Validation.Chain) > 0 {
		return reply, err // the relay is there, whatever became of the keys
	}
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return Reply{}, fmt.Errorf("cannot verify the certificate at %s: name a readable copy with --tls-cert (%w)", target, refused.Err)
	}
	if err != nil {
		return Reply{}, fmt.Errorf("no relay answers at %s: start one with \"dnsrelay serve\", or name it with --listen (%w)", target, err)
	}
	return reply, nil
}

// AskUpstreams puts q straight to the upstreams that a relay with these settings would ask.
func AskUpstreams(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	unfiltered := *cfg // of all lists, only the routes' matter
	unfiltered.Blocklists, unfiltered.Allowlists, unfiltered.Clients = nil, nil, nil
	g, err := openReadOnly(&unfiltered, log, func(opts *transport.Options) { opts.IsSelf = nil })
	if err != nil {
		return Reply{}, err
	}
	defer g.Close()
	if cfg.DNSSEC {
		return askValidating(ctx, choose(g, q), cfg.Timeout, q)
	}
	return ask(ctx, choose(g, q), cfg.Timeout, q)
}

// choose returns where the resolver would send q if no table answered it.
func choose(g *policy.Generation, q wire.Question) transport.Transport {
	opts := policy.Options(g.Inputs(resolver.Options{}))
	opts.Hosts = nil
	switch found := resolver.New(opts).Explain(q, netip.Addr{}); {
	case found.Outcome != resolver.Relayed: // a relay would keep q to itself: ask those named, but no fallback
		return g.Upstreams.WithoutFallback()
	case found.Domain != nil:
		return opts.Routes[slices.IndexFunc(opts.Routes, func(r resolver.Route) bool { return r.Name == found.Route })].Upstream
	case found.Private:
		return opts.PrivateUpstream
	}
	return opts.Upstream
}

func ask(ctx context.Context, upstream transport.Transport, timeout time.Duration, q wire.Question) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	var trace transport.Trace
	start := time.Now()
	msg, err := upstream.Exchange(transport.WithTrace(ctx, &trace), q.AppendQuery(nil))
	return Reply{Message: msg, Server: trace.Upstream, Duration: time.Since(start), checked: trace.Validated}, err
}
