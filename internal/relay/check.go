package relay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/state"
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
	upstreams, err := OpenUpstreams(cfg, opts)
	if err != nil {
		return tables, err
	}
	upstreams.Close()
	if err := checkSourcePort(cfg); err != nil {
		return tables, err
	}
	if cfg.StateDir != "" {
		if err := state.Check(cfg.StateDir); err != nil {
			return tables, fmt.Errorf("--state-dir: %w", err)
		}
	}
	if cfg.Log.File != "" {
		return tables, logging.CheckFile(cfg.Log.File)
	}
	return tables, nil
}
