package relay

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/server"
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

// AskRelay puts q to the relay at the first listening address of the settings.
func AskRelay(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	target := reachableAt(cfg.Listen[0])
	if target.Port() == 0 {
		return Reply{}, &config.Error{Place: "listen", Cause: errors.New("port 0 cannot be asked; give the port from the relay's log")}
	}
	addr, err := transport.ParseAddress(target.String())
	if err != nil {
		return Reply{}, err
	}
	// The grace lets the relay's own account of a time-out arrive.
	opts := transport.Options{OnPacket: log.UpstreamPacketHook()}
	relay, err := transport.New(addr, opts)
	if err != nil {
		return Reply{}, err
	}
	defer relay.Close()
	reply, err := ask(ctx, relay, cfg.Timeout+replyGrace, q)
	if err != nil {
		return Reply{}, fmt.Errorf("no relay answers at %s: start one with \"dnsrelay serve\", or name it with --listen (%w)", target, err)
	}
	return reply, nil
}

// AskUpstreams puts q straight to the upstreams that a relay with these settings would ask.
func AskUpstreams(ctx context.Context, cfg *config.Config, log *logging.Logger, q wire.Question) (Reply, error) {
	trie, _, err := LoadTables(cfg.Hosts)
	if err != nil {
		return Reply{}, err
	}
	opts, err := TransportOptions(cfg, trie, log)
	if err != nil {
		return Reply{}, err
	}
	opts.Logger = nil // the error says the same
	upstreams, err := OpenUpstreams(cfg, opts)
	if err != nil {
		return Reply{}, err
	}
	defer upstreams.Close()
	chosen := upstreams.choose(ctx, q)
	if chosen == nil { // a relay would keep q to itself: ask those named, but no fallback
		chosen = upstreams.group(cfg.Upstreams, nil, cfg.Proxy)
	}
	return ask(ctx, chosen, cfg.Timeout, q)
}

// choose returns where a resolver sends q, or nil. It watches one do so, with
// stand-ins for the upstreams, rather than repeat its rules.
func (u *Upstreams) choose(ctx context.Context, q wire.Question) transport.Transport {
	chosen := make(chan transport.Transport, 1)
	opts := resolver.Options{Upstream: standIn{u.Default, chosen}}
	if u.Private != nil {
		opts.PrivateUpstream = standIn{u.Private, chosen}
	}
	for _, route := range u.Routes {
		route.Upstream = standIn{route.Upstream, chosen}
		opts.Routes = append(opts.Routes, route)
	}
	if _, miss := resolver.New(opts).Resolve(nil, resolver.Request{Message: q.AppendQuery(nil)}); miss != nil {
		miss.Finish(ctx, nil)
	}
	select {
	case upstream := <-chosen:
		return upstream
	default:
		return nil
	}
}

// A standIn reports that its transport was chosen, and sends nothing.
type standIn struct {
	transport.Transport
	chosen chan<- transport.Transport
}

func (s standIn) Exchange(context.Context, []byte) ([]byte, error) {
	select {
	case s.chosen <- s.Transport:
	default:
	}
	return nil, errors.ErrUnsupported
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
func reachableAt(listen server.Address) netip.AddrPort {
	at := listen.AddrPort()
	if at.Addr().IsUnspecified() { // every wildcard covers IPv4
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), at.Port())
	}
	return at
}
