// Package inspect answers questions about settings and about a relay: what the
// commands check, explain, query and status show.
package inspect

import (
	"context"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/transport"
)

// openReadOnly opens settings beside a relay that may run with the same: it
// writes no file, and takes no fixed port. adjust may be nil.
func openReadOnly(cfg *config.Config, log *logging.Logger, adjust func(*transport.Options)) (*policy.Generation, error) {
	opts := policy.OpenOptions{Log: log, ReadOnly: true, Adjust: func(opts *transport.Options) {
		opts.Logger, opts.SourcePort = nil, 0 // the caller's error says what the log would
		if adjust != nil {
			adjust(opts)
		}
	}}
	if cfg.StateDir != "" {
		opts.State = state.Peek(cfg.StateDir)
		opts.Added = rules.Open(opts.State).State().Lists
	}
	return policy.Open(cfg, opts)
}

// DirectOptions returns how a relay with these settings reaches an upstream
// without a proxy, for a program that runs beside it. It leaves out a table or
// a file of certificates that is unusable, which [CheckFiles] reports. The options
// serve until ctx ends.
func DirectOptions(ctx context.Context, cfg *config.Config, log *logging.Logger) transport.Options {
	opts, _ := policy.DirectOptions(cfg)
	opts.DoHConns, opts.SourcePort = 1, 0
	if cfg.WatchesNetwork() {
		follower := openNetwork(cfg)
		context.AfterFunc(ctx, func() { follower.Close() })
		opts.Network = follower
	}
	if tablesOnly, err := openReadOnly(&config.Config{Hosts: cfg.Hosts}, log, nil); err == nil {
		opts.Hosts = tablesOnly.Upstreams.Direct().Hosts
		tablesOnly.Close()
	}
	return opts
}
