package relay

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/access"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// TransportOptions returns what the settings say about reaching upstreams.
func TransportOptions(cfg *config.Config, trie *hosts.Trie, log *logging.Logger) (transport.Options, error) {
	opts := transport.Options{
		Hosts:      func(name wire.Name) []netip.Addr { return trie.Lookup(name).Addrs() },
		Bootstrap:  cfg.Bootstrap,
		DoHConns:   cfg.DoHConns,
		SourcePort: cfg.SourcePort,
	}
	if log != nil {
		opts.Logger, opts.OnPacket = log.Logger, log.UpstreamPacketHook()
	}
	if cfg.CAFile != "" {
		var err error
		if opts.Roots, err = readRoots(cfg.CAFile); err != nil {
			return transport.Options{}, fmt.Errorf("--ca-file: %w", err)
		}
	}
	return opts, nil
}

// Upstreams are the default upstreams.
type Upstreams struct {
	All transport.Transport
	// Private are those that may hear of private names. It is nil if none may.
	Private transport.Transport
}

// OpenUpstreams prepares the upstreams at addrs, of which there is at least one.
func OpenUpstreams(addrs []transport.Address, opts transport.Options) (*Upstreams, error) {
	var all, private []transport.Transport
	for _, addr := range addrs {
		upstream, err := transport.New(addr, opts)
		if err != nil {
			(&Upstreams{All: join(all)}).Close()
			return nil, err
		}
		all = append(all, upstream)
		if isPrivate(addr, opts.Hosts) {
			private = append(private, upstream)
		}
	}
	return &Upstreams{All: join(all), Private: join(private)}, nil
}

// Close frees every connection.
func (u *Upstreams) Close() {
	for _, t := range []transport.Transport{u.All, u.Private} {
		if t != nil {
			t.Close()
		}
	}
}

func join(members []transport.Transport) transport.Transport {
	switch len(members) {
	case 0:
		return nil
	case 1:
		return members[0]
	}
	return transport.NewGroup(members, transport.GroupOptions{})
}

// isPrivate judges only by what is known without asking the network.
func isPrivate(addr transport.Address, table func(wire.Name) []netip.Addr) bool {
	if literal, ok := addr.AddrPort(); ok {
		return access.IsPrivate(literal.Addr())
	}
	name, err := wire.ParseName(addr.Host())
	if err != nil {
		return false
	}
	if table != nil {
		if mapped := table(name); len(mapped) > 0 {
			return !slices.ContainsFunc(mapped, func(a netip.Addr) bool { return !access.IsPrivate(a) })
		}
	}
	return strings.HasSuffix("."+name.String(), ".localhost")
}
