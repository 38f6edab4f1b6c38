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
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// replyGrace is the time, past the timeout of a miss, for its reply to reach the client.
const replyGrace = time.Second

// A Relay is a running forwarder.
type Relay struct {
	timeout   time.Duration
	upstreams *Upstreams
	server    *server.Server
	saveCache func() // for the last time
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
	if err := trySourcePort(cfg); err != nil {
		return nil, err
	}
	upstreams, err := OpenUpstreams(cfg, opts)
	if err != nil {
		return nil, err
	}
	answers, saveCache, err := openCache(cfg, log)
	if err != nil {
		upstreams.Close()
		return nil, err
	}

	srv, err := server.Listen(cfg.Listen, server.Options{
		Resolver: resolver.New(resolver.Options{
			Hosts:            trie,
			Cache:            answers,
			Prefetch:         cfg.Prefetch,
			Upstream:         upstreams.Default,
			PrivateUpstream:  upstreams.Private,
			UpstreamID:       upstreams.ID,
			Routes:           upstreams.Routes,
			RebindProtection: cfg.RebindProtection,
			Allow:            access.New(cfg.AllowFrom, log.Logger).Allow,
			Timeout:          cfg.Timeout,
			LocalTTL:         cfg.LocalTTL,
			MinTTL:           cfg.MinTTL,
			MaxTTL:           cfg.MaxTTL,
			MaxInflight:      cfg.MaxInflight,
			BlockMode:        cfg.BlockMode,
			Observe:          log.QueryHook(),
		}),
		Logger:   log.Logger,
		OnPacket: log.ClientPacketHook(),
	})
	if err != nil {
		saveCache()
		upstreams.Close()
		return nil, err
	}
	logStart(log, srv.Addrs(), cfg)
	return &Relay{timeout: cfg.Timeout, upstreams: upstreams, server: srv, saveCache: saveCache}, nil
}

// openCache returns the cache, as the last run left it if there is a state directory.
func openCache(cfg *config.Config, log *logging.Logger) (answers *cache.Cache, save func(), err error) {
	answers = cache.New(cache.Options{MaxBytes: cfg.CacheSize, Stale: cfg.ServeStale})
	if cfg.StateDir == "" {
		return answers, func() {}, nil
	}
	dir, err := state.Open(cfg.StateDir)
	if err != nil {
		return nil, nil, fmt.Errorf("--state-dir: %w", err)
	}
	return answers, dir.KeepCache(answers, log.Logger), nil
}

// Addrs returns where the relay listens.
func (r *Relay) Addrs() []server.Address { return r.server.Addrs() }

// Stop finishes the queries in flight, saves the cache and frees every socket.
// An error means that some client did not take its reply in time.
func (r *Relay) Stop() error {
	defer r.upstreams.Close()
	defer r.saveCache() // first, or refreshes that are cut off would be saved as failures
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout+replyGrace)
	defer cancel()
	if err := r.server.Shutdown(ctx); err != nil {
		return fmt.Errorf("not every reply was delivered: %w", err)
	}
	return nil
}
