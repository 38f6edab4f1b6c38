package relay

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/server"
)

// Check reads all that [Start] reads, and returns the first thing that would
// stop it. It opens no socket and writes no file, so it can run beside a relay.
func Check(cfg *config.Config) ([]Table, error) {
	trie, tables, err := LoadTables(cfg.Hosts)
	if err != nil {
		return tables, err
	}
	opts, err := TransportOptions(cfg, trie, nil)
	if err != nil {
		return tables, err
	}
	opts.IsSelf = server.IsSelf(cfg.Listen)
	opts.Dial = func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, errors.ErrUnsupported }
	upstreams, err := OpenUpstreams(cfg.Upstreams, opts)
	if err != nil {
		return tables, err
	}
	upstreams.Close()
	if cfg.Log.File != "" {
		return tables, logging.CheckFile(cfg.Log.File)
	}
	return tables, nil
}
