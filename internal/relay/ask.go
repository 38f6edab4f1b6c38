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
	reply, err := ask(ctx, []transport.Address{addr}, opts, cfg.Timeout+replyGrace, q)
	if err != nil {
		return Reply{}, fmt.Errorf("no relay answers at %s: start one with \"dnsrelay serve\", or name it with --listen (%w)", target, err)
	}
	return reply, nil
}

// AskUpstreams puts q straight to the upstreams of the settings.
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
	return ask(ctx, cfg.Upstreams, opts, cfg.Timeout, q)
}

func ask(ctx context.Context, addrs []transport.Address, opts transport.Options, timeout time.Duration, q wire.Question) (Reply, error) {
	upstreams, err := OpenUpstreams(addrs, opts)
	if err != nil {
		return Reply{}, err
	}
	defer upstreams.Close()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	var trace transport.Trace
	start := time.Now()
	msg, err := upstreams.All.Exchange(transport.WithTrace(ctx, &trace), q.AppendQuery(nil))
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
