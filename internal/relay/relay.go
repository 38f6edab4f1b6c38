// Package relay joins tables, cache, upstreams, resolver and listeners as the
// settings say.
package relay

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/access"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// replyGrace is the time, past the timeout of a miss, for its reply to reach the client.
const replyGrace = time.Second

// A Relay is a running forwarder.
type Relay struct {
	timeout   time.Duration
	upstreams *Upstreams
	server    *server.Server
}

// Start loads the tables, starts to serve, and logs what it did.
// It does not wait for the network.
func Start(cfg *config.Config, log *logging.Logger) (*Relay, error) {
	cfg.Warn(log.Logger)
	trie, tables, err := LoadTables(cfg.Hosts)
	logTables(log, tables)
	if err != nil {
		return nil, err
	}
	if len(tables) == 0 {
		log.Info("no table loaded", "rules", 0)
	} else {
		debug.FreeOSMemory() // building takes several times what the trie keeps
	}

	opts, err := TransportOptions(cfg, trie, log)
	if err != nil {
		return nil, err
	}
	opts.IsSelf = server.IsSelf(cfg.Listen)
	upstreams, err := OpenUpstreams(cfg.Upstreams, opts)
	if err != nil {
		return nil, err
	}

	srv, err := server.Listen(cfg.Listen, server.Options{
		Resolver: resolver.New(resolver.Options{
			Hosts:           trie,
			Cache:           cache.New(cache.Options{MaxBytes: cfg.CacheSize}),
			Upstream:        upstreams.All,
			PrivateUpstream: upstreams.Private,
			Allow:           access.New(cfg.AllowFrom, log.Logger).Allow,
			Timeout:         cfg.Timeout,
			LocalTTL:        cfg.LocalTTL,
			MinTTL:          cfg.MinTTL,
			MaxTTL:          cfg.MaxTTL,
			MaxInflight:     cfg.MaxInflight,
			BlockMode:       cfg.BlockMode,
			Observe:         log.QueryHook(),
		}),
		Logger:   log.Logger,
		OnPacket: log.ClientPacketHook(),
	})
	if err != nil {
		upstreams.Close()
		return nil, err
	}
	logStart(log, srv.Addrs(), cfg.Upstreams)
	return &Relay{timeout: cfg.Timeout, upstreams: upstreams, server: srv}, nil
}

// Addrs returns where the relay listens.
func (r *Relay) Addrs() []server.Address { return r.server.Addrs() }

// Stop finishes the queries in flight and frees every socket. An error means
// that some client did not take its reply in time.
func (r *Relay) Stop() error {
	defer r.upstreams.Close()
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout+replyGrace)
	defer cancel()
	if err := r.server.Shutdown(ctx); err != nil {
		return fmt.Errorf("not every reply was delivered: %w", err)
	}
	return nil
}
