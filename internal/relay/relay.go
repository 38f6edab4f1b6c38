// Package relay starts a forwarder from its settings, publishes each change to it, and stops it.
package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/internal/telemetry"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// Options are what a [Relay] needs of its program.
type Options struct {
	Load    func() (*config.Config, error) // reads the settings anew, for a reload
	Version string
	Stdout  io.Writer // for the query log "-"

	file *configFile // nil without one

	// These are for a service.
	skipUnusable bool          // start without a table or list that cannot be read
	lastGood     *api.LastGood // why these are not the present settings
	reloaded     func()        // called within a reload, once what Load returned is in force
}

// A Relay is a running forwarder. It is safe for concurrent use.
type Relay struct {
	// These last through reloads.
	opts       Options
	log        *logging.Logger
	started    time.Time
	state      *state.Dir // nil without --state-dir
	rules      *rules.Store
	cache      *cache.Cache
	redis      *rediscache.Cache // nil without --redis
	resolver   *resolver.Resolver
	publisher  *publisher
	server     *server.Server
	certs      atomic.Pointer[certs.Keeper] // nil without --tls-cert
	telemetry  telemetry.Telemetry
	admin      *admin.Server // nil without --admin
	adminToken string
	gate       clients.Gate
	saveCache  func() // for the last time

	serving   context.Context // ends as stopping begins
	beginStop context.CancelFunc
	stopped   chan struct{} // closed once no client waits

	reloading  sync.Mutex // held for the whole of a start or a reload
	lastReload atomic.Pointer[api.Reload]
	lastGood   atomic.Pointer[api.LastGood] // nil once the present settings are in force
	retiring   sync.WaitGroup

	mu             sync.RWMutex // never taken by a query
	generation     *policy.Generation
	longestTimeout time.Duration // of all settings so far, as their queries may still be out
}

// Start loads the tables and lists, starts to serve, and logs what it did.
// It does not wait for the network: lists are downloaded afterwards.
func Start(cfg *config.Config, log *logging.Logger, opts Options) (*Relay, error) {
	r := &Relay{
		opts: opts, log: log, started: time.Now(), saveCache: func() {}, stopped: make(chan struct{}), longestTimeout: cfg.Timeout,
		cache: cache.New(cache.Options{MaxBytes: cfg.CacheSize, Stale: cfg.ServeStale}),
	}
	r.serving, r.beginStop = context.WithCancel(context.Background())
	r.lastGood.Store(opts.lastGood)
	r.reloading.Lock()
	defer r.reloading.Unlock()

	cfg.Warn(log.Logger)
	if err := r.open(cfg); err != nil {
		r.telemetry.Close()
		return nil, err
	}
	if err := r.listen(cfg); err != nil {
		_ = r.Stop() // err is the cause
		return nil, err
	}
	r.logStart(cfg)
	r.follow()
	return r, nil
}

// open makes all that is needed to answer.
func (r *Relay) open(cfg *config.Config) (err error) {
	if err := cfg.CheckHistory(); err != nil {
		return err
	}
	if err := trySourcePort(cfg); err != nil {
		return err
	}
	if err := r.startCertificate(cfg); err != nil {
		return err
	}
	if r.state, err = openState(cfg); err != nil {
		return err
	}
	r.openRules()
	if r.adminToken, err = admin.TokenFor(cfg.Admin, cfg.AdminTokenFile); err != nil {
		return err
	}
	if r.telemetry, err = telemetry.Open(cfg, r.opts.Stdout, r.log, r.isUniqueHit); err != nil {
		return err
	}
	g, err := policy.Open(cfg, policy.OpenOptions{Log: r.log, State: r.state, Added: r.rules.State().Lists, SkipUnusable: r.opts.skipUnusable})
	if err != nil {
		return err
	}
	g.LogLists(r.log.Logger)
	if len(g.Lists.Status()) > 0 {
		debug.FreeOSMemory() // building takes several times what the tries keep
	}
	if cfg.Redis != nil {
		r.redis = rediscache.New(cfg.Redis, r.log.Logger)
	}
	in := g.Inputs(r.baseOptions(cfg))
	in.Rules = r.rules.State()
	r.generation, r.publisher = g, startPublisher(in, r.log.Logger)
	r.resolver = r.publisher.resolver
	if r.redis != nil {
		r.redis.Start(r.redisNetwork)
	}
	if r.state != nil {
		r.saveCache = r.state.KeepCache(r.cache, r.log.Logger)
	}
	return nil
}

func (r *Relay) baseOptions(cfg *config.Config) resolver.Options {
	opts := resolver.Options{Cache: r.cache, Observe: r.telemetry.Observer()}
	if r.redis != nil {
		opts.Shared = r.redis
	}
	r.gate.Configure(&opts, cfg, r.log.Logger)
	return opts
}

// listen opens the admin address last, so that it is never there before DNS is.
func (r *Relay) listen(cfg *config.Config) (err error) {
	r.server, err = server.Listen(cfg.Listen, server.Options{
		Resolver: r.resolver, Logger: r.log.Logger, OnPacket: r.log.ClientPacketHook(), Certificate: r.certificate,
		CertificateNames: func() []string { return r.certs.Load().HostNames() },
		TrustedProxies:   func() []netip.Prefix { return r.publisher.inForce.Load().Config.TrustedProxies },
	})
	if err != nil {
		return err
	}
	return r.startAdmin(cfg)
}

// follow starts to keep up with the network and the lists of the generation in force.
func (r *Relay) follow() {
	r.generation.Upstreams.FollowNetwork(r.publisher.publishMove)
	r.generation.Lists.Start(r.generation.ListNetwork(r.resolver), r.publisher.publishTries)
}

func (r *Relay) current() *policy.Generation {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.generation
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
func (r *Relay) Addrs() []listen.Address { return r.server.Addrs() }

// BeginStop makes the relay report that it is not ready, and refuse reloads.
func (r *Relay) BeginStop() { r.beginStop() }

// Stop finishes the queries in flight, saves the cache and frees every socket.
// An error means that some client did not take its reply in time.
// It does not wait for a reload, which then fails.
func (r *Relay) Stop() error {
	r.BeginStop()
	r.mu.RLock() // no reload succeeds after this
	last, timeout := r.generation, r.longestTimeout+config.ReplyGrace
	r.mu.RUnlock()

	err := r.finishQueries(timeout)
	r.publisher.stopWarming()
	r.saveCache() // before the upstreams close, or refreshes that are cut off would be saved as failures
	close(r.stopped)
	if r.redis != nil {
		r.redis.Close()
	}
	r.publisher.devices.Close() // first, as it uses the upstreams
	last.Close()
	r.retiring.Wait()
	r.publisher.stop()
	r.telemetry.Close() // first, which ends the live logs of the admin address
	r.stopAdmin()
	return err
}

func (r *Relay) finishQueries(timeout time.Duration) error {
	if r.server == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if err := r.server.Shutdown(ctx); err != nil {
		return fmt.Errorf("not every reply was delivered: %w", err)
	}
	return nil
}

// redisNetwork follows the tables and roots through reloads.
func (r *Relay) redisNetwork() rediscache.Network {
	direct := r.current().Upstreams.Direct()
	return rediscache.Network{Hosts: direct.Hosts, Roots: direct.Roots}
}

// trySourcePort binds the port once, since upstreams do so only at their first query.
func trySourcePort(cfg *config.Config) error {
	if err := cfg.CheckSourcePort(); err != nil || cfg.SourcePort == 0 {
		return err
	}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(cfg.SourcePort)})
	if err == nil {
		return conn.Close()
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	advice := "choose another, or stop the program that holds it"
	if errors.Is(err, os.ErrPermission) {
		advice = "choose one above 1023, or give the relay the privilege to bind it"
	}
	return fmt.Errorf("cannot use --source-port %d: %w; %s", cfg.SourcePort, err, advice)
}

func (r *Relay) startCertificate(cfg *config.Config) error {
	keeper, warnings, err := certs.FromSettings(cfg, r.log.Logger, nil)
	if err != nil {
		return err
	}
	r.useCertificate(keeper)
	for _, warning := range warnings {
		r.log.Warn(warning)
	}
	return nil
}

func (r *Relay) useCertificate(keeper *certs.Keeper) {
	if old := r.certs.Swap(keeper); keeper != nil && keeper != old {
		keeper.Announce()
	}
}

// certificate serves the encrypted listeners. There is always a keeper, because a
// reload that would leave such a listener without a certificate fails.
func (r *Relay) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return r.certs.Load().Certificate(hello)
}
