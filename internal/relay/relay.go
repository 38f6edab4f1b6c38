// Package relay joins tables, lists, cache, upstreams, resolver and listeners as the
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
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// replyGrace is the time, past the timeout of a miss, for its reply to reach the client.
const replyGrace = time.Second

// A Relay is a running forwarder.
type Relay struct {
	core      *core
	server    *server.Server
	saveCache func() // for the last time
}

// Start loads the tables and lists, starts to serve, and logs what it did.
// It does not wait for the network: lists are downloaded afterwards.
func Start(cfg *config.Config, log *logging.Logger) (*Relay, error) {
	cfg.Warn(log.Logger)
	if err := trySourcePort(cfg); err != nil {
		return nil, err
	}
	dir, err := openState(cfg)
	if err != nil {
		return nil, err
	}
	keeper, err := openLists(cfg, log, lists.Options{State: dir})
	if err != nil {
		return nil, err
	}
	logSources(log, keeper.Status())
	if len(keeper.Status()) > 0 {
		debug.FreeOSMemory() // building takes several times what the tries keep
	}

	answers := cache.New(cache.Options{MaxBytes: cfg.CacheSize, Stale: cfg.ServeStale})
	base := resolver.Options{Cache: answers, Allow: access.New(cfg.AllowFrom, log.Logger).Allow, Observe: log.QueryHook()}
	c, err := newCore(cfg, log, keeper, base, asConfigured)
	if err != nil {
		return nil, err
	}
	r := &Relay{core: c, saveCache: func() {}}
	if dir != nil {
		r.saveCache = dir.KeepCache(answers, log.Logger)
	}
	r.server, err = server.Listen(cfg.Listen, server.Options{Resolver: c.resolver, Logger: log.Logger, OnPacket: log.ClientPacketHook()})
	if err != nil {
		r.saveCache()
		c.close()
		return nil, err
	}
	logStart(log, r.Addrs(), cfg)
	keeper.Start(c.network(), c.update)
	return r, nil
}

// openState returns nil if nothing is to be kept across restarts.
func openState(cfg *config.Config) (*state.Dir, error) {
	if cfg.StateDir == "" {
		return nil, nil
	}
	dir, err := state.Open(cfg.StateDir)
	if err != nil {
		return nil, fmt.Errorf("--state-dir: %w", err)
	}
	return dir, nil
}

// Addrs returns where the relay listens.
func (r *Relay) Addrs() []server.Address { return r.server.Addrs() }

// Stop finishes the queries in flight, saves the cache and frees every socket.
// An error means that some client did not take its reply in time.
func (r *Relay) Stop() error {
	defer r.core.close()
	defer r.saveCache() // first, or refreshes that are cut off would be saved as failures
	ctx, cancel := context.WithTimeout(context.Background(), r.core.cfg.Timeout+replyGrace)
	defer cancel()
	if err := r.server.Shutdown(ctx); err != nil {
		return fmt.Errorf("not every reply was delivered: %w", err)
	}
	return nil
}
