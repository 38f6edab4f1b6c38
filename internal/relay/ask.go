package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Reply is what one question brought.
type Reply struct {
	Message  []byte
	Server   string
	Duration time.Duration
}

// AskRelay puts q to the relay at the first plain address of the settings, or else the first.
func AskRelay(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	addr := easiestListener(cfg.Listen)
	target := Target(addr)
	if addr.AddrPort().Port() == 0 {
		return Reply{}, &config.Error{Place: "listen", Cause: errors.New("port 0 cannot be asked; give the port from the relay's log")}
	}
	relay, err := OpenListener(cfg, addr, transport.Options{OnPacket: log.UpstreamPacketHook()})
	if err != nil {
		return Reply{}, err
	}
	defer relay.Close()
	// The grace lets the relay's own account of a time-out arrive.
	reply, err := ask(ctx, relay, cfg.Timeout+replyGrace, q)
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
	c, err := openReadOnly(&unfiltered, log, func(opts *transport.Options) { opts.IsSelf = nil })
	if err != nil {
		return Reply{}, err
	}
	defer c.close()
	return ask(ctx, c.choose(q), cfg.Timeout, q)
}

// choose returns where the resolver would send q if no table answered it.
func (c *core) choose(q wire.Question) transport.Transport {
	opts := c.resolverOptions(c.lists.Tries())
	opts.Hosts = nil
	switch found := resolver.New(opts).Explain(q, netip.Addr{}); {
	case found.Outcome != resolver.Relayed: // a relay would keep q to itself: ask those named, but no fallback
		return c.upstreams.group(c.cfg.Upstreams, nil, c.cfg.Proxy)
	case found.Domain != nil:
		return opts.Routes[routeIndex(found)].Upstream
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
	return Reply{Message: msg, Server: trace.Upstream, Duration: time.Since(start)}, err
}

// reachableAt returns where a program on this host finds a listener.
func reachableAt(addr listen.Address) netip.AddrPort {
	at := addr.AddrPort()
	if at.Addr().IsUnspecified() { // every wildcard covers IPv4
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), at.Port())
	}
	return at
}
